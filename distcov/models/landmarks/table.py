"""The model over landmarks: a sparse table of how often each move between cells was seen."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.landmarks.cells import Landmarks
from distcov.models.landmarks.placement import frames
from distcov.spaces import ActionSet, Spaces
from distcov.storable import storable

CELL_BITS = 25
"""A move's key packs (action, cell, next cell) in an int64. That allows 8,192 actions."""
ENDED = 2**CELL_BITS - 1
"""Stands for the next cell of a move that terminates its episode."""
MAX_ITERATIONS = 1000
"""The most steps that planning and predicting in a table look ahead."""


def _empty() -> Array:
    return np.zeros(0, np.int64)


@storable("landmark_table")
@dataclass(frozen=True, eq=False, repr=False)
class LandmarkTable:
    """Arrays over pairs are (actions, cells), along which NumPy reduces fastest."""

    spaces: Spaces
    landmarks: Landmarks
    moves: Array = field(default_factory=_empty)
    """The sorted keys of the distinct moves."""
    counts: Array = field(default_factory=_empty)
    starts: Array = field(default_factory=_empty)
    """(cells,): how many episodes began in each."""
    offers: Array | None = None
    """With an action mask, how often each pair was legal."""

    @classmethod
    def of(cls, spaces: Spaces, landmarks: Landmarks, parts: Iterable[Dataset]) -> "LandmarkTable":
        table = cls(spaces, landmarks)
        for part in parts:
            table = table.plus(part)
        return table

    def plus(self, data: Dataset) -> "LandmarkTable":
        """Count `data` too, adding landmarks where it needs them."""
        rows, first = self.spaces.observations.strip(frames(data)), data.begins
        landmarks = self.landmarks.grown(rows)
        begun, arrived = np.split(landmarks.cells(rows), [first.sum()])
        left = np.roll(arrived, 1)
        left[first] = begun
        actions = ActionSet(self.spaces.actions).columns(data.actions)
        new = (actions << CELL_BITS | left) << CELL_BITS | np.where(data.terminated, ENDED, arrived)
        moves, places = np.unique(np.concatenate([self.moves, new]), return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, np.ones(len(new)))).astype(np.int64)
        starts = np.bincount(left[data.steps == 0], minlength=landmarks.count)
        starts[: len(self.starts)] += self.starts
        offers = None
        if self.spaces.mask:
            legal = self.spaces.legal(data.observations).T
            offers = np.array([np.bincount(left[each], minlength=len(starts)) for each in legal])
            offers[:, : len(self.starts)] += 0 if self.offers is None else self.offers
        return LandmarkTable(self.spaces, landmarks, moves, counts, starts, offers)

    def cells(self, rows: Array) -> Array:
        return self.landmarks.cells(self.spaces.observations.strip(rows))

    @property
    def shape(self) -> tuple[int, int]:
        return ActionSet(self.spaces.actions).count, len(self.starts)

    def pairs(self, rows: Array, codes: Array) -> Array:
        """The flat index of each observation and action in an array over pairs."""
        actions = ActionSet(self.spaces.actions).columns(codes)
        return actions * self.shape[1] + self.cells(rows)

    @property
    def terminated(self) -> float:
        """The fraction of the episodes that reached a terminal state."""
        return self.counts[self.moves & ENDED == ENDED].sum() / self.starts.sum()

    @cached_property
    def tries(self) -> Array:
        """How often each pair was tried."""
        return np.bincount(self._pairs, self.counts, np.prod(self.shape)).reshape(self.shape)

    @cached_property
    def legality(self) -> Array:
        """The share of its cell's visits in which each pair was legal. 1 if there were none."""
        if self.offers is None:
            return np.ones(self.shape)
        visits = self.tries.sum(axis=0)
        return np.where(visits > 0, self.offers / np.maximum(visits, 1), 1)

    @cached_property
    def transitions(self) -> Any:
        """P as a sparse (pairs, cells + 1) matrix, whose last column is the end of the episode.

        A pair that was never tried stays in its cell.
        """
        from scipy.sparse import csr_array

        tries, cells = self.tries.ravel(), self.shape[1]
        untried = np.flatnonzero(tries == 0)
        probabilities = np.append(self.counts / tries[self._pairs], np.ones(len(untried)))
        targets = np.append(np.minimum(self.moves & ENDED, cells), untried % cells)
        return csr_array(
            (probabilities, (np.append(self._pairs, untried), targets)), (len(tries), cells + 1)
        )

    @cached_property
    def _pairs(self) -> Array:
        return (self.moves >> 2 * CELL_BITS) * self.shape[1] + (self.moves >> CELL_BITS & ENDED)


def visits_of(table: LandmarkTable, probabilities: Array, steps: int) -> Array:
    """(cells,): the expected visits in `steps` steps, by a policy of shape (actions, cells)."""
    from scipy.sparse import csr_array

    pairs, here = np.arange(probabilities.size), table.starts / table.starts.sum()
    taking = csr_array((probabilities.ravel(), (pairs % len(here), pairs)))
    arrivals, visits = (taking @ table.transitions).T, np.zeros(len(here))
    for _ in range(min(steps, MAX_ITERATIONS)):
        visits += here
        here = (arrivals @ here)[:-1]
    return visits
