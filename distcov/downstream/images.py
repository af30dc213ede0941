"""Data with images, as points of an embedding that any method can learn from."""

from dataclasses import replace

from distcov.data import Dataset
from distcov.estimators.landmarks.images import EmbeddedTable, refit_embedding
from distcov.estimators.landmarks.placement import Parts
from distcov.planners.planner import Reward
from distcov.seeds import Seed
from distcov.spaces import Spaces

FITS = 2
"""Each fit draws its pairs evenly over the landmarks of the one before."""


def embedded_data(
    parts: Parts, spaces: Spaces, reward: Reward | None, seed: Seed, device: str
) -> tuple[EmbeddedTable, list[Dataset]]:
    """A table of the data in a fitted embedding, and the data there, with `reward` paid.

    Training goes on from the encoder of `spaces`, if they have one.
    """
    rewards = [reward(part) if reward else part.rewards for part in parts()]
    steps, table = sum(map(len, rewards)), None
    for fit in range(FITS + 1):
        if table or not spaces.observations.encoder:
            spaces = refit_embedding(parts, spaces, steps, table, seed.child(fit), device)
        data = [
            replace(part.embedded(spaces), rewards=paid)
            for part, paid in zip(parts(), rewards, strict=True)
        ]
        table = EmbeddedTable.of(data, spaces, seed.child(fit, "landmarks"))
    assert table
    return table, data
