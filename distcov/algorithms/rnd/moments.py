"""Running moments, and the rest of what random network distillation saves. Needs no torch."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.storable import storable


@storable("moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and variance of each column of all the rows so far."""

    count: int
    mean: Array
    variance: Array

    @classmethod
    def of(cls, rows: Array) -> "Moments":
        return cls(len(rows), rows.mean(axis=0, dtype=float), rows.var(axis=0, dtype=float))

    @classmethod
    def none(cls, columns: int) -> "Moments":
        return cls(0, np.zeros(columns), np.zeros(columns))

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        share, shift = other.count / count, other.mean - self.mean
        variance = (1 - share) * (self.variance + share * shift**2) + share * other.variance
        return Moments(count, self.mean + share * shift, variance)

    @property
    def deviation(self) -> Array:
        return np.sqrt(self.variance) + 1e-8


@storable("distilled")
@dataclass(frozen=True, eq=False)
class Distilled:
    inputs: Moments
    target: Mlp
    predictor: Mlp
    adam: tuple[dict[str, Array], ...] = ()
    """The optimiser's state for each of the predictor's parameters."""
