"""The method `marginals`, for worlds with a new level in each episode.

Exploring begins in `method`, and `planner` spends each round on PPO. Solving begins in `solver`,
which runs `awr`. The counts are in `distcov.models.marginal_counts`, since `Bonus` uses them too.
"""
