# The paper's protocol on a grid with 16 times the cells.
preset: paper-mountaincar
seeds: 5
wandb: disabled
cells:
  bins: [48, 44]
evaluation:
  every: 4
variants:
  L1: {}
  MaxEnt, σ = 1e-4: {algorithm: {name: maxent, smoothing: 1e-4}}
