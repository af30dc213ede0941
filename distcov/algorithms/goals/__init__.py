"""The method `goals`, for observations that show an achieved goal. One policy serves all goals.

Exploring begins in `method`. `counts` finds the goals that are rare. `planner` picks among them,
and trains the `learner` on the batches that `replay` relabels. The `policies` reach a far goal by
`waypoints`.

Solving begins in `solver`. `task` reads the goals in a reward, and `success` says which episodes
arrived.
"""
