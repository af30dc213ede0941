"""The method `directions`, for bodies with too many joints to count visits.

It begins in `method`. `objective` gives a reward for each direction of the features, and
`planner` learns them all at once from the experience.
"""
