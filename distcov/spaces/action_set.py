"""A small set of actions for a table: the finite ones, or prototypes of continuous ones."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from distcov.arrays import Array
from distcov.spaces.actions import MAX_DEFAULT_ACTIONS, Actions

JITTER = 1 / 3
"""With the levels -2/3, 0 and 2/3, this much uniform noise fills the range from -1 to 1."""


@dataclass(frozen=True)
class ActionSet:
    actions: Actions

    @property
    def count(self) -> int:
        return self.actions.count or len(self.prototypes)

    @property
    def prototypes(self) -> Array:
        return _prototypes(self.actions.size)

    def columns(self, codes: Array) -> Array:
        """The column of the table for each action: itself, or its nearest prototype."""
        if self.actions.count:
            return codes
        prototypes = self.prototypes
        return (codes.clip(-1, 1) @ prototypes.T - (prototypes**2).sum(axis=1) / 2).argmax(axis=1)

    def codes(self, columns: Array, rng: np.random.Generator) -> Array:
        """An action for each column."""
        if self.actions.count:
            return columns
        noise = rng.uniform(-JITTER, JITTER, (len(columns), self.actions.size))
        return self.prototypes[columns] + noise.astype(np.float32)


@cache
def _prototypes(size: int) -> Array:
    """(count, size) codes: a grid, or if that is too large, zero and about 2 × size corners."""
    if 3**size <= MAX_DEFAULT_ACTIONS:
        signs = np.array(list(product((-1, 0, 1), repeat=size)))
    else:  # the rows of a Hadamard matrix and their opposites point evenly in all directions
        from scipy.linalg import hadamard

        corners = hadamard(2 ** math.ceil(math.log2(size)), float)[:, :size]
        signs = np.vstack([np.zeros(size), corners, -corners])
    return ((1 - JITTER) * signs).astype(np.float32)
