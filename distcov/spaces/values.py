"""Each coordinate of an observation as one of a few values. See docs/guides/levels.md."""

import numpy as np

from distcov.arrays import Array
from distcov.spaces.cells import hash_rows
from distcov.spaces.observations import Observations
from distcov.spaces.ranges import compress

WIDTH = 256
"""The number of values that a coordinate can take."""
BINS = 32
"""The bins across a quantity's range. Beyond it, bins go on and widen with distance."""
LOWEST_BIN = (WIDTH - BINS) // 2


class Values:
    """Symbols and flags keep their value, and other numbers get a bin.

    An *atom* is one coordinate holding one value, numbered coordinate × `WIDTH` + value.
    """

    def __init__(self, observations: Observations) -> None:
        self._strip, bare = observations.strip, observations.bare
        columns, self.size = bare.columns, bare.size
        self._exact = columns.discrete | (columns.whole & (columns.high - columns.low < WIDTH))
        low, high = columns.tight if bare.scale is None else np.transpose(bare.scale)
        known = np.isfinite(low) & np.isfinite(high) & (low < high)
        low, high = np.where(known, low, -1), np.where(known, high, 1)
        self._low = np.where(self._exact, columns.low, low).astype(bare.dtype)
        self._per_unit = np.where(self._exact, 0, 1 / (high - low)).astype(bare.dtype)
        self.offsets = WIDTH * np.arange(self.size, dtype=np.int32)
        self._factors = hash_rows(np.arange(self.size)[:, None]) | 1

        ends = np.zeros((self.size, WIDTH), bool)
        ends[~self._exact, LOWEST_BIN] = ends[~self._exact, LOWEST_BIN + BINS - 1] = True
        ends[self._exact, 0] = True
        ends[columns.discrete | (self._exact & (columns.high - columns.low == 1))] = True
        self.in_features = ends.ravel()
        """For each atom, whether `features` already sets it apart: a category, a flag, or an end
        of a range."""

    def __call__(self, rows: Array) -> Array:
        """(n, size) uint8. Categories that are `WIDTH` apart share a value."""
        above = self._strip(rows) - self._low
        if self._exact.all():
            return above.astype(np.int64).astype(np.uint8)
        place = above * self._per_unit
        if place.min(initial=0) < 0 or place.max(initial=0) > 1:
            place = compress(place, 0, 1).clip(-LOWEST_BIN / BINS, 1 + LOWEST_BIN / BINS)
        place *= BINS - 1
        place += LOWEST_BIN + 0.5
        values = place.astype(np.uint8)
        values[:, self._exact] = above[:, self._exact].astype(np.int64)
        return values

    def keys(self, values: Array) -> Array:
        """(n,) int64: a hash that is equal where all the values are."""
        return np.einsum("ij,j->i", values, self._factors)
