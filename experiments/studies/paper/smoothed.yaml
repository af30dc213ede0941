# The arm that mountaincar.yaml lacks: MaxEnt, smoothed as L1 is.
preset: paper-mountaincar
seeds: 10
wandb: disabled
variants:
  MaxEnt, σ = 1e-4: {algorithm: {name: maxent, smoothing: 1e-4}}
