"""Numbering the states of a finite space."""

import math

import numpy as np

from distcov.arrays import Array
from distcov.spaces.layout import Columns


class Numbering:
    """Rows of whole numbers as mixed-radix indices. The last column varies fastest."""

    def __init__(self, columns: Columns) -> None:
        low, high = columns.tight
        if not columns.whole.all() or np.log2(high - low + 1).sum() > 62:
            raise ValueError("only the states of a finite space have indices")
        self._low, self._spans = low, high - low
        self._radices = (self._spans + 1).astype(np.int64)
        self._strides = strides(self._radices)
        self.count = math.prod(self._radices.tolist())

    def indices(self, rows: Array) -> Array:
        """A final observation may have left the bounds, and counts as the nearest state."""
        digits = np.minimum(np.maximum(rows - self._low, 0), self._spans)
        return digits.astype(np.int64) @ self._strides

    def rows(self, indices: Array) -> Array:
        return np.asarray(indices)[..., None] // self._strides % self._radices + self._low


def strides(radices: Array) -> Array:
    """The place value of each digit in a mixed-radix number."""
    return np.cumprod([1, *radices[:0:-1]], dtype=np.int64)[::-1].copy()
