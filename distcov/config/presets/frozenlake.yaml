# Algorithm 1 on the slippery 8×8 lake: exact plans for each step, refined and certified.
env: FrozenLake8x8-v1
horizon: 30
epsilon: 0.001
algorithm:
  name: linf
  per_step: true
  refine: true
planner: exact
evaluation:
  every: 10
