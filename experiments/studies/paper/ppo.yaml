# The paper's protocol with PPO, at its defaults, in place of REINFORCE.
preset: paper-mountaincar
seeds: 5
wandb: disabled
planner: ppo
evaluation:
  every: 4
grid:
  cells.bins: [[12, 11], [48, 44]]
variants:
  L1: {}
  MaxEnt, σ = 1e-4: {algorithm: {name: maxent, smoothing: 1e-4}}
