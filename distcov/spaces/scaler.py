"""The one affine scaling of a network's inputs: from bounds, from a sample or from moments."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distcov.arrays import Array
from distcov.spaces.outliers import clip_outliers
from distcov.storable import storable

MIN_SPREAD = 0.05
"""In `by_column`, the floor on a column's standard deviation, relative to the largest."""


Network = TypeVar("Network", bound=Any)
"""Anything with a `with_scaler` method, such as an `Mlp`."""


@storable("scaler")
@dataclass(frozen=True, eq=False)
class Scaler:
    """(inputs − mean) / scale"""

    mean: Array
    scale: Array | float

    @classmethod
    def of(cls, inputs: Array, variance: float = 1.0) -> "Scaler":
        """Scale to a given total variance, with one scale for all columns.

        Standardising each column would amplify those that hold only noise.
        """
        inputs = clip_outliers(inputs)
        spread = math.sqrt(inputs.var(axis=0, dtype=np.float64).sum() / variance)
        return cls(inputs.mean(axis=0), spread if spread > 1e-6 else 1.0)

    @classmethod
    def by_column(cls, inputs: Array, unit: float = math.inf) -> "Scaler":
        """Standardise each column, so that its units and bounds do not matter.

        A spread above `unit` does not raise the floor, or one column that has outgrown its usual
        range would flatten the others.
        """
        inputs = clip_outliers(inputs)
        spread = inputs.std(axis=0, dtype=np.float64).astype(inputs.dtype)
        mean, most = inputs.mean(axis=0), min(spread.max(), unit)
        return cls(mean, np.maximum(spread, MIN_SPREAD * most) if most > 1e-6 else 1.0)

    @classmethod
    def between(cls, low: Array, high: Array) -> "Scaler":
        """Map each column's range to [-1, 1]."""
        return cls((high + low) / 2, (high - low) / 2)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The inputs that map to -1 and to 1."""
        return self.mean - self.scale, self.mean + self.scale

    def widened(self, inputs: Array, tail: float) -> "Scaler":
        """With `bounds` that leave out at most the fraction `tail` of `inputs` on each side.

        Returns itself if its own bounds do.
        """
        low, high = self.bounds
        beyond = np.maximum((inputs < low).sum(axis=0), (inputs > high).sum(axis=0))
        if not (grown := beyond > tail * len(inputs)).any():
            return self
        least, most = np.quantile(inputs[:, grown], [tail, 1 - tail], axis=0)
        low[grown], high[grown] = np.minimum(low[grown], least), np.maximum(high[grown], most)
        return Scaler.between(low, high)

    def __call__(self, inputs: Array) -> Array:
        return (inputs - self.mean) / self.scale

    def restore(self, scaled: Array) -> Array:
        return scaled * self.scale + self.mean

    def before(self, network: Network) -> Network:
        """One network that scales its inputs and then applies `network`."""
        return network.with_scaler(self)

    def behind(self, network: Network) -> Network:
        """The inverse of `before`: a network that computes `network` from scaled inputs."""
        return network.with_scaler(Scaler(-self.mean / self.scale, 1 / self.scale))


@storable("moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and variance of each column of some rows. A sum describes the rows of both terms."""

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

    @property
    def scaler(self) -> Scaler:
        return Scaler(self.mean.astype(np.float32), self.deviation.astype(np.float32))
