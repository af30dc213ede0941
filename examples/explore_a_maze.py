"""Explores a maze with no reward, and then learns to reach two corners from the same steps."""

import distcov

run = distcov.run(env={"id": "distcov/Maze-v0", "kwargs": {"size": 4}}, steps=5000, rounds=10)
print(run.summary["advice"])

for corner in (0, 3), (3, 0):

    def in_corner(observations, actions, next_observations, corner=corner):
        return (next_observations.round() == corner).all(axis=1)

    solved = distcov.solve(run.folder, reward=in_corner)
    print(f"It spends {solved.summary['mean_return']:.0f} of 50 steps in {corner}.")
