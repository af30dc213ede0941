"""The replay buffer: transitions as a learner reads them, some drawn more often than others."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset


class Batch(NamedTuple):
    """Transitions whose targets are `rewards` + `discounts` × the value of `next_inputs`."""

    rows: Array
    """Where each transition is in the data."""
    inputs: Array
    actions: Array
    """(n, width): one-hot for each part of a finite action, or else in [-1, 1]."""
    rewards: Array
    """(n, heads)"""
    discounts: Array
    """(n, 1): 0 where the episode terminates."""
    next_inputs: Array
    next_legal: Array | None
    """(n, width), if there is an action mask."""

    @classmethod
    def of(
        cls, data: Dataset, inputs: Callable[[Array], Array], rewards: Array, discount: float
    ) -> "Batch":
        """All of `data`. `inputs` maps observations to what the networks read."""
        spaces = data.spaces
        return cls(
            np.arange(len(data)),
            inputs(data.observations),
            spaces.actions.features(data.actions),
            rewards.reshape(len(data), -1).astype(np.float32, copy=False),
            np.float32(discount) * ~data.terminated[:, None],
            inputs(data.next_observations),
            spaces.legal(data.next_observations) if spaces.mask else None,
        )


class Priorities:
    """A distribution over rows: P(i) = (1 − share) / n + share × wᵢ / Σⱼ wⱼ."""

    def __init__(self, weights: Array, share: float) -> None:
        self._cumulative, self._share = weights.cumsum(dtype=np.float64), share

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        rows = rng.integers(len(self._cumulative), size=size)
        favoured = rng.random(size) < self._share
        rows[favoured] = self.draw_favoured(int(favoured.sum()), rng)
        return rows

    def draw_favoured(self, size: int, rng: np.random.Generator) -> Array:
        """Rows in proportion to their weights alone."""
        return self._cumulative.searchsorted(rng.random(size) * self._cumulative[-1], "right")


def highest(scores: Array, fraction: float, rng: np.random.Generator) -> Array:
    """A mask of the `fraction` of rows with the highest scores. Ties are broken at random."""
    ranks = np.lexsort([rng.random(len(scores)), -scores]).argsort()
    return ranks < math.ceil(fraction * len(scores))


class ReplayBuffer:
    def __init__(self, transitions: Batch, priorities: Priorities | None = None) -> None:
        """With no `priorities`, rows are drawn uniformly."""
        self.transitions = transitions
        self.priorities = priorities or Priorities(np.ones(len(transitions.rows)), share=0.0)

    def sample(self, size: int, rng: np.random.Generator) -> Batch:
        rows = self.priorities.draw(size, rng)
        return Batch._make(
            None if column is None else column.take(rows, axis=0) for column in self.transitions
        )
