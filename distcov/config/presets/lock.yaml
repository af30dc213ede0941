# CODEX.W on the combination lock, from raw observations. --horizon resizes it.
env: distcov/Lock-v0
horizon: 25
rounds: 4
algorithm: codex_w
planner: psdp
experience: off # millions of cheap steps
evaluation:
  every: 100  # cells of noisy observations say little; the report shows the hidden states
