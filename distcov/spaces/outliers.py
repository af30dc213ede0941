"""Outliers, such as a sensor's glitches, which no scale should follow.

As with Tukey's fences, a value is an outlier if it lies more than `FENCE_WIDTHS` × width outside
its column's trimmed range, of which width is the length.
"""

import numpy as np

from distcov.arrays import Array

TAIL_SHARE, MIN_TAIL, MIN_ROWS = 0.002, 3, 30
"""The trimmed range drops this share of the rows at each end, and at least `MIN_TAIL` rows."""
FENCE_WIDTHS = 10
MIN_WIDTH = 0.1
"""A floor on a column's width, relative to the widest. A flag may be constant in most rows."""


def _fences(rows: Array, least_width: float = MIN_WIDTH, far: float = FENCE_WIDTHS) -> Array | None:
    """(2, columns): where each column's outliers begin. None if `rows` has none."""
    if rows.dtype.kind != "f" or len(rows) < MIN_ROWS:
        return None
    tail = max(MIN_TAIL, int(TAIL_SHARE * len(rows)))
    least, most = rows.min(axis=0), rows.max(axis=0)
    # A subsample's fences lie within those of all rows, so it settles most cases cheaply.
    part = rows[:: max(1, len(rows) // (8 * tail + MIN_ROWS))]
    for sample in part, rows:
        ranks = [tail, -tail - 1]
        low, high = np.partition(sample, ranks, axis=0)[ranks].astype(float)
        widths = np.maximum(high - low, least_width * (high - low).max())
        ends = np.array([low - far * widths, high + far * widths])
        if ((least >= ends[0]) & (most <= ends[1])).all():
            return None
    return np.where(widths > 0, ends, [[-np.inf], [np.inf]])


def outlying(rows: Array, least_width: float = MIN_WIDTH, far: float = FENCE_WIDTHS) -> Array:
    """A mask of the outliers, in the shape of `rows`."""
    if (ends := _fences(rows, least_width, far)) is None:
        return np.zeros(rows.shape, bool)
    return (rows < ends[0]) | (rows > ends[1])


def clip_outliers(rows: Array) -> Array:
    """`rows`, with each outlier clipped to the range of its column's other values."""
    if not (is_far := outlying(rows)).any():
        return rows
    low = rows.min(axis=0, where=~is_far, initial=np.inf)
    return rows.clip(low, rows.max(axis=0, where=~is_far, initial=-np.inf))
