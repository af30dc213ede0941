"""Occupancies on cells, held for the visited cells only."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array, positions
from distcov.storable import storable


@storable("occupancy")
@dataclass(frozen=True, eq=False)
class Occupancy:
    """`mass[i, a]` is the weight on action `a` in the cell `keys[i]`. Keys are sorted."""

    keys: Array
    mass: Array

    @classmethod
    def empty(cls, actions: int) -> "Occupancy":
        return cls(np.zeros(0, np.int64), np.zeros((0, actions)))

    @classmethod
    def of_visits(cls, keys: Array, columns: Array, weights: Array, actions: int) -> "Occupancy":
        """Add up `weights`, one for each visit to the cell `keys[j]` with action `columns[j]`."""
        visited, rows = np.unique(keys, return_inverse=True)
        mass = np.bincount(rows * actions + columns, weights, minlength=len(visited) * actions)
        return cls(visited, mass.reshape(-1, actions).astype(np.float64))

    @classmethod
    def total(cls, parts: Iterable["Occupancy"]) -> "Occupancy":
        parts = list(parts)
        keys = np.unique(np.concatenate([part.keys for part in parts]))
        mass = np.zeros((len(keys), parts[0].mass.shape[1]))
        for part in parts:
            mass[np.searchsorted(keys, part.keys)] += part.mass
        return cls(keys, mass)

    def __add__(self, other: "Occupancy") -> "Occupancy":
        if self.keys is other.keys:  # as in exact planning, which adds many thousands
            return Occupancy(self.keys, self.mass + other.mass)
        return Occupancy.total((self, other))

    def __truediv__(self, divisor: float) -> "Occupancy":
        return Occupancy(self.keys, self.mass / divisor)

    def rows_of(self, keys: Array) -> Array:
        """Where each of `keys` stands in `self.keys`, or `len(self.keys)` if it is not there."""
        return positions(self.keys, keys)

    @property
    def states(self) -> Array:
        """The mass of each cell, over all actions."""
        return self.mass.sum(axis=1)

    @property
    def states_visited(self) -> int:
        return int(np.count_nonzero(self.states))

    @property
    def entropy(self) -> float:
        """The entropy of the distribution over cells, in nats."""
        shares = self.states[self.states > 0] / self.mass.sum()
        return float(shares @ np.log(1 / shares))
