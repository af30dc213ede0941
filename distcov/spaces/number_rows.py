"""The plain numbers of a row: checking them, scaling them and encoding them."""

from dataclasses import astuple
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.spaces.features import Encoder
from distcov.spaces.layout import Columns, Leaf
from distcov.spaces.ranges import doubtful, learn_range

MIN_GRID_SIZE = 7
"""An integer Box of at least this size is a grid, whose columns all share one scale."""

Scale: TypeAlias = tuple[tuple[float, float], ...]


class NumberRows:
    """Its methods take whole rows, and read the columns `where`, which hold `leaves`."""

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
        self._doubted = doubtful(*columns.tight, whole) & ~columns.discrete
        counts = whole & ~columns.discrete
        spans = pairwise(accumulate((leaf.size for leaf in leaves), initial=0))
        self._grids = [slice(a, b) for a, b in spans if b - a >= MIN_GRID_SIZE and counts[a]]
        self.needs_scale = scale is None and bool(self._doubted.any() or self._grids)

        self._encoder = encoder = Encoder(columns, scale, dtype)
        self._linear_encoder = Encoder(columns, scale, dtype, linear=True)
        self.feature_size, self.feature_scale = encoder.size, (encoder.center, encoder.radius)

    def find_stray(self, rows: Array) -> tuple[int, int] | None:
        values, floats = self._values(rows), self._floats
        if len(floats) == len(self._where):
            sound = np.isfinite(values)
        else:
            sound = self._nearest(np.rint(values)) == values
            if len(floats):
                sound[:, floats] = np.isfinite(values[:, floats])
        # Every step comes through here, and `all` is slower than this on a small batch.
        if np.count_nonzero(sound) == sound.size:
            return None
        row, column = np.argwhere(~sound)[0]
        return int(row), int(self._where[column])

    def learned_scale(self, rows: Array) -> Scale | None:
        values = self._values(rows)
        low, high, _ = learn_range(*self._bounds, self._doubted, values)
        for grid in self._grids:  # symbolic ones, such as MiniGrid's, use 0 to 10 of 0 to 255
            least, most = values[:, grid].min(), values[:, grid].max()
            if least < most:
                low[grid], high[grid] = least, most
        return tuple(zip(low.tolist(), high.tolist(), strict=True)) or None

    def features(self, rows: Array) -> Array:
        values = self._values(rows)
        return self._encoder(self._nearest(values) if self._has_categories else values)

    def linear_features(self, rows: Array) -> Array:
        return self._linear_encoder(self._values(rows))

    def _values(self, rows: Array) -> Array:
        return rows if self._reads_all else rows.take(self._where, axis=-1)

    def _nearest(self, values: Array) -> Array:
        """With whole numbers inside their bounds, which a final observation may have left."""
        return np.minimum(np.maximum(values, self._low), self._high)


def exact_dtype(columns: Columns, leaves: list[Leaf]) -> np.dtype[Any]:
    """float32, unless that would round a value."""
    large = columns.whole & (np.maximum(-columns.low, columns.high) > 2**24)
    double = any(leaf.dtype == "float64" for leaf in leaves)
    return np.dtype(np.float64 if double or large.any() else np.float32)
