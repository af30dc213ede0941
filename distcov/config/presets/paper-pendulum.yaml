# The paper's Pendulum experiment. Where the authors' code differs from their text, it follows
# the code: docs/paper/experiments.md lists the points.
env: distcov/Pendulum-v0
cells:
  bins: [8, 8]
horizon: 200
rounds: 20
epsilon: 1e-4
actors: 0 # the updates are sequential, so actors would only wait
algorithm:
  name: linf
  combine: mean
  averaging: length
planner:
  name: reinforce
  continuing: true
  raw_inputs: true
experience: off # millions of cheap steps
evaluation:
  episodes: 100
  per_member: true
  averaging: length
