"""Rows of observations as inputs for a network."""

from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.spaces.layout import Columns
from distcov.spaces.ranges import compress
from distcov.spaces.scaler import Scaler

MAX_ONE_HOT = 4096
"""A category with more values than this reaches a network as binary digits."""
MOST_LINEAR = 1e9
"""Where `linear` features are clipped, so that their squares are finite in float32."""


class Encoder:
    """Rows to features: the quantities, then the one-hot categories, then the binary digits.

    Quantities beyond a learned `scale` are compressed, unless they are to stay `linear` for a
    caller that keeps a scale of its own.
    """

    def __init__(
        self, columns: Columns, scale: Any, dtype: np.dtype[Any], linear: bool = False
    ) -> None:
        low, high = columns.tight if scale is None else np.transpose(scale)
        self._may_overshoot, self._linear = scale is not None, linear
        self._quantities = np.flatnonzero(~columns.discrete)
        known = np.isfinite(low) & np.isfinite(high)
        low, high = (np.where(known, *pair)[self._quantities] for pair in ((low, -1), (high, 1)))
        radius = (high / 2 - low / 2).astype(dtype)
        self.center = (high / 2 + low / 2).astype(dtype)
        self.radius = np.where(radius > 0, radius, 1)
        self._scaler = Scaler(self.center, self.radius)

        self._one_hot = np.flatnonzero(columns.discrete & (columns.high < MAX_ONE_HOT))
        ends = np.cumsum([len(self._quantities), *(columns.high[self._one_hot] + 1)], dtype=int)
        self._offsets, self._digits_start = ends[:-1], int(ends[-1])

        large = np.flatnonzero(columns.discrete & (columns.high >= MAX_ONE_HOT))
        digits = [(c, shift) for c in large for shift in range(int(columns.high[c]).bit_length())]
        self._digit_columns, self._shifts = np.array(digits, dtype=int).reshape(-1, 2).T
        self.size = self._digits_start + len(digits)

    def __call__(self, rows: Array) -> Array:
        if self.size == len(self._quantities):
            return self._scaled(rows)
        flat = rows.reshape(-1, rows.shape[-1])
        features = np.zeros((len(flat), self.size), np.float32)
        if len(self._quantities):
            features[:, : len(self._quantities)] = self._scaled(flat[:, self._quantities])
        hot = flat[:, self._one_hot].astype(np.intp) + self._offsets
        features[np.arange(len(flat))[:, None], hot] = 1
        if len(self._shifts):
            values = flat[:, self._digit_columns].astype(np.int64)
            features[:, self._digits_start :] = (values >> self._shifts & 1) * 2 - 1
        return features.reshape(*rows.shape[:-1], self.size)

    def _scaled(self, values: Array) -> Array:
        scaled = self._scaler(values)
        if self._may_overshoot:  # exploring is bound to leave the range that a pilot run saw
            scaled = (
                scaled.clip(-MOST_LINEAR, MOST_LINEAR) if self._linear else compress(scaled, -1, 1)
            )
        return scaled.astype(np.float32, copy=False)
