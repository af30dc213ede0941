"""The method `goals`, for observations that show an achieved goal. One policy serves all goals.

Exploring begins in `method`. `counts` finds the goals that are rare, `aiming` picks among them, and
`planner` trains the `learner` on the batches that `replay` relabels. The `policies` reach a far
goal by `waypoints`.

Solving begins in `solver`. `task` reads the goals in a reward, `offline` learns them, and `success`
says which episodes arrived.
"""
