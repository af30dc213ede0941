# A W&B sweep in which each trial is one `distcov run`. See docs/reference/sweeps.md.
#   wandb sweep experiments/studies/wandb_sweep.yaml
#   wandb agent ENTITY/distcov/SWEEP_ID
project: distcov
method: bayes
run_cap: 30
metric:
  name: states_visited
  goal: maximize
command: ["${env}", distcov, run, mountaincar, "--cells.bins=[48,44]", "${args}"]
parameters:
  epsilon:
    distribution: log_uniform_values
    min: 1.0e-6
    max: 1.0e-2
  planner.learning_rate:
    distribution: log_uniform_values
    min: 3.0e-4
    max: 1.0e-2
  planner.hidden:
    values: [[32, 32], [64, 64]]
  planner.warm_start:
    values: [true, false]
