# The paper's MountainCar, with PPO as the planner.
env: distcov/MountainCar-v0
cells:
  bins: [12, 11]
horizon: 200
rounds: 20
epsilon: 1e-4
algorithm: linf
planner: ppo
evaluation:
  episodes: 2000
