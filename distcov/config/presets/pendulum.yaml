# The paper's Pendulum, with PPO as the planner.
env: distcov/Pendulum-v0
cells:
  bins: [8, 8]
horizon: 200
rounds: 20
epsilon: 1e-4
algorithm: linf
planner: ppo
evaluation:
  episodes: 2000
