"""The columns of a row that are not images: checking them, and scaling them for a network."""

from dataclasses import astuple
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.spaces.layout import Columns, Leaf
from distcov.spaces.ranges import compress, learn_range, unreliable_bounds
from distcov.spaces.scaler import Scaler

MAX_ONE_HOT = 4096
"""A category with more values than this reaches a network as binary digits."""
MAX_LINEAR = 1e9
"""Where `linear` features are clipped, so that their squares are finite in float32."""
MIN_GRID_SIZE = 7
"""An integer Box of at least this size is a grid, whose columns all share one scale."""

Scale: TypeAlias = tuple[tuple[float, float], ...]


class FeatureMap:
    """Rows to features: the quantities, then the one-hot categories, then the binary digits.

    Quantities beyond a learned `scale` are compressed logarithmically, unless a caller that keeps a
    scale of its own asks for `linear` ones.
    """

    def __init__(self, columns: Columns, scale: Scale | None, dtype: np.dtype[Any]) -> None:
        low, high = columns.tight if scale is None else np.transpose(scale)
        self._is_scale_learned = scale is not None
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

    def __call__(self, rows: Array, linear: bool = False) -> Array:
        if self.size == len(self._quantities):
            return self._scaled(rows, linear)
        flat = rows.reshape(-1, rows.shape[-1])
        features = np.zeros((len(flat), self.size), np.float32)
        if len(self._quantities):
            features[:, : len(self._quantities)] = self._scaled(flat[:, self._quantities], linear)
        hot = flat[:, self._one_hot].astype(np.intp) + self._offsets
        features[np.arange(len(flat))[:, None], hot] = 1
        if len(self._shifts):
            values = flat[:, self._digit_columns].astype(np.int64)
            features[:, self._digits_start :] = (values >> self._shifts & 1) * 2 - 1
        return features.reshape(*rows.shape[:-1], self.size)

    def _scaled(self, values: Array, linear: bool) -> Array:
        scaled = self._scaler(values)
        if self._is_scale_learned:  # exploring is bound to leave the range that a pilot run saw
            scaled = scaled.clip(-MAX_LINEAR, MAX_LINEAR) if linear else compress(scaled, -1, 1)
        return scaled.astype(np.float32, copy=False)


class NumberRows:
    """Reads the columns `where` of whole rows. Those columns hold `leaves`."""

    def __init__(
        self, where: Array, columns: Columns, leaves: list[Leaf], scale: Scale | None
    ) -> None:
        self.scale, self._where, self._reads_all = scale, where, len(where) == len(columns.low)
        columns = Columns(*(each[where] for each in astuple(columns)))
        whole, dtype = columns.whole, exact_dtype(columns, leaves)
        self._floats, self._has_categories = np.flatnonzero(~whole), columns.discrete.any()
        self._low = np.where(whole, columns.low, -np.inf).astype(dtype)
        self._high = np.where(whole, columns.high, np.inf).astype(dtype)

        self._bounds = columns.tight
        self._unreliable = unreliable_bounds(*columns.tight, whole) & ~columns.discrete
        counts = whole & ~columns.discrete
        spans = pairwise(accumulate((leaf.size for leaf in leaves), initial=0))
        self._grids = [slice(a, b) for a, b in spans if b - a >= MIN_GRID_SIZE and counts[a]]
        self.needs_scale = scale is None and bool(self._unreliable.any() or self._grids)

        self._map = FeatureMap(columns, scale, dtype)
        self.feature_size, self.feature_scale = self._map.size, (self._map.center, self._map.radius)

    def find_stray(self, rows: Array) -> tuple[int, int] | None:
        values, floats = self._values(rows), self._floats
        if len(floats) == len(self._where):
            valid = np.isfinite(values)
        else:
            valid = self._clip_integers(np.rint(values)) == values
            if len(floats):
                valid[:, floats] = np.isfinite(values[:, floats])
        # Every step comes through here, and `all` is slower than this on a small batch.
        if np.count_nonzero(valid) == valid.size:
            return None
        row, column = np.argwhere(~valid)[0]
        return int(row), int(self._where[column])

    def learned_scale(self, rows: Array) -> Scale | None:
        values = self._values(rows)
        low, high, _ = learn_range(*self._bounds, self._unreliable, values)
        for grid in self._grids:  # symbolic ones, such as MiniGrid's, use 0 to 10 of 0 to 255
            least, most = values[:, grid].min(), values[:, grid].max()
            if least < most:
                low[grid], high[grid] = least, most
        return tuple(zip(low.tolist(), high.tolist(), strict=True)) or None

    def features(self, rows: Array) -> Array:
        values = self._values(rows)
        return self._map(self._clip_integers(values) if self._has_categories else values)

    def linear_features(self, rows: Array) -> Array:
        return self._map(self._values(rows), linear=True)

    def _values(self, rows: Array) -> Array:
        return rows if self._reads_all else rows.take(self._where, axis=-1)

    def _clip_integers(self, values: Array) -> Array:
        """Clip integer columns to their bounds, which a final observation may have left."""
        return np.minimum(np.maximum(values, self._low), self._high)


def exact_dtype(columns: Columns, leaves: list[Leaf]) -> np.dtype[Any]:
    """float32, unless that would round a value."""
    large = columns.whole & (np.maximum(-columns.low, columns.high) > 2**24)
    double = any(leaf.dtype == "float64" for leaf in leaves)
    return np.dtype(np.float64 if double or large.any() else np.float32)
