"""Data with images, as points of an embedding that any solver can learn from."""

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Parts
from distcov.models.embedding.control import in_steps
from distcov.models.landmarks.images import EmbeddedTable, refit_embedding
from distcov.models.landmarks.placement import MAX_RADIUS
from distcov.seeds import Seed
from distcov.spaces import Spaces


def embedded_data(
    parts: Parts, spaces: Spaces, seed: Seed, device: str, fits: int
) -> tuple[EmbeddedTable, list[Dataset]]:
    """A table of the data in a fitted embedding, and the data there.

    Training goes on from the encoder of `spaces`, if they have one. Each of the `fits` draws its
    pairs evenly over the landmarks of the one before.
    """
    steps = sum(map(len, parts()))

    def embedded(spaces: Spaces) -> list[Dataset]:
        return [part.embedded(spaces) for part in parts()]

    if not spaces.observations.encoder:
        spaces = refit_embedding(parts, spaces, steps, None, seed.child("first"), device)
    for fit in range(fits):
        table = EmbeddedTable.of(embedded(spaces), spaces, seed.child(fit, "landmarks"))
        spaces = refit_embedding(parts, spaces, steps, table, seed.child(fit), device)
    data = embedded(spaces)
    whole = EmbeddedTable.of(data, spaces, seed, _whole_metric(spaces, data))
    if getattr(whole.table.landmarks, "radius", 0) <= MAX_RADIUS:
        return whole, data
    return EmbeddedTable.of(data, spaces, seed), data


def _whole_metric(spaces: Spaces, data: list[Dataset]) -> Array:
    """The distances that the encoder was trained with, in steps.

    They keep places further apart than its controlled directions alone do. But whatever else
    moves in the picture takes landmarks too, and the data may not afford them.
    """
    metric = np.linalg.inv(spaces.observations.encoder.output.weights[0])
    strip = spaces.embedded.observations.strip
    moves = np.concatenate([strip(part.next_observations - part.observations) for part in data])
    return in_steps(metric, moves)
