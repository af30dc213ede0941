# The paper's Pendulum figures.
preset: paper-pendulum
seeds: 10
wandb: disabled
evaluation:
  relaxation_every: 2
variants:
  L1: {}
  MaxEnt: {algorithm: maxent}
  Uniform: {algorithm: uniform}
