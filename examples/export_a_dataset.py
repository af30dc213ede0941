"""Collects a reward-free dataset of FrozenLake, for an offline learner of your own."""

import numpy as np

import distcov

run = distcov.run(env="FrozenLake-v1", horizon=20, steps=5000, rounds=5)
data = np.load(distcov.export(run.folder, episodes=2000, out=run.folder / "lake.npz"))

pairs = np.unique(np.column_stack([data["observations"], data["actions"]]), axis=0)
print(f"The dataset has {len(pairs)} pairs of a state and an action.")
