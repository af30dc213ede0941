"""The method `codex_landmarks`, for mazes and finite spaces. It plans in a table of the experience.

Exploring begins in `method`. `counts` keeps the table, and for images `frames` does. `planner`
finds each member there by value iteration, or trains RLlib in its `simulation`. After the last
round, `refining` improves the mixture.

Solving begins in `solver`. `reward_table` adds the reward to a table of the data, `solved_table`
turns its values into one of the `policies`, and `aliasing` separates places that look alike.

The cells and the table of moves are in `distcov.models.landmarks`, since `goals` and the
encoder of images use them too.
"""
