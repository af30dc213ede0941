"""Starts a learner's episodes all over a maze. Give `env` to any library in place of this loop."""

import gymnasium as gym

import distcov

run = distcov.run(env={"id": "distcov/Maze-v0", "kwargs": {"size": 3}}, steps=3000, rounds=5)
env = distcov.RollIn(gym.make("distcov/Maze-v0", size=3), run)

starts = {tuple(env.reset(seed=seed)[0].round()) for seed in range(300)}
print(f"Episodes start in {len(starts)} squares.")
