# CODEX with a tabular model on DeepSea. --horizon sets the size of the grid.
env: distcov/DeepSea-v0
horizon: 30
rounds: 20
algorithm:
  name: codex
  episodes: 250
evaluation:
  episodes: 2000
  every: 5
