"""The table over landmarks for images: on the frames themselves, or in a learned embedding."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Parts
from distcov.models.embedding import fit_embedding
from distcov.models.embedding.control import in_steps
from distcov.models.embedding.pairs import draw_pairs
from distcov.models.landmarks.cells import ExactLandmarks
from distcov.models.landmarks.placement import MAX_RADIUS, near_landmarks, repeat_exactly
from distcov.models.landmarks.table import LandmarkTable
from distcov.networks import Mlp
from distcov.seeds import Seed
from distcov.spaces import Spaces

MAX_NEW_OUTCOMES = 0.02
"""Dynamics count as deterministic if at most this share of repeated tries has a new outcome."""


@dataclass(frozen=True, eq=False, repr=False)
class EmbeddedTable:
    spaces: Spaces
    """The environment's spaces, with the learned `Embedding` as their encoder."""
    table: LandmarkTable
    """In `spaces.embedded`."""

    @classmethod
    def of(
        cls, data: list[Dataset], spaces: Spaces, seed: Seed, metric: Array | None = None
    ) -> "EmbeddedTable":
        """From `data` that is already in `spaces.embedded`. `metric` defaults to the encoder's."""
        metric = spaces.observations.encoder.metric if metric is None else metric
        linear = Mlp((metric,), (np.zeros(metric.shape[1], np.float32),), ("linear",))
        landmarks = near_landmarks(
            lambda: data, spaces.embedded, sum(map(len, data)), seed, metric=linear
        )
        return cls(spaces, LandmarkTable.of(spaces.embedded, landmarks, data))

    def arrivals(self, data: Dataset) -> Array:
        """The cell that each transition leads to."""
        return self.table.cells(self.spaces.observations.embed(data.next_observations))


def refit_embedding(
    parts: Parts,
    spaces: Spaces,
    steps: int,
    before: EmbeddedTable | None,
    seed: Seed,
    device: str = "cpu",
    updates: int | None = None,
) -> Spaces:
    """`spaces`, with their encoder trained further on `parts`, which hold `steps` transitions.

    The training pairs are balanced over the cells of the table `before`.
    """
    visits = before.table.tries.sum(axis=0) if before else np.array([steps])
    cells_of = before.arrivals if before else None
    pairs = draw_pairs(parts(), visits, cells_of, seed.child("pairs").rng())
    start = spaces.observations.encoder
    return spaces.with_encoder(fit_embedding(pairs, start, seed, device=device, updates=updates))


def table_of_frames(parts: Parts, spaces: Spaces, steps: int) -> LandmarkTable | None:
    """A table with a cell for each distinct observation, unless `frames_are_states` says no."""
    table = LandmarkTable(spaces, ExactLandmarks())
    for part in parts():
        if not frames_are_states(table := table.plus(part), steps):
            return None
    return table


def frames_are_states(table: LandmarkTable, steps: int) -> bool:
    """Whether frames repeat, and a frame and an action give the next frame.

    Then there is no noise to see through, and no embedding could tell states apart better.
    """
    if not (table.spaces.actions.count and repeat_exactly(table.spaces, table.shape[1], steps)):
        return False
    pairs = np.count_nonzero(table.tries)
    return len(table.moves) - pairs <= MAX_NEW_OUTCOMES * (table.counts.sum() - pairs)


def embedded_data(
    parts: Parts, spaces: Spaces, steps: int, seed: Seed, device: str, fits: int
) -> tuple[EmbeddedTable, list[Dataset]]:
    """A table of the `steps` transitions in a fitted embedding, and the data there.

    Training goes on from the encoder of `spaces`, if they have one. Each of the `fits` draws its
    pairs evenly over the landmarks of the one before.
    """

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
