"""A few readings far from all others, such as a sensor's glitches, which no scale should follow."""

import numpy as np

from distcov.arrays import Array

FEW, FEWEST, LEAST_ROWS = 0.002, 3, 30
"""At either end of a column, this share of the rows may be outliers, or that many."""
FAR = 10
"""In widths of the range that the other rows span."""
LEAST_WIDTH = 0.1
"""Of the widest column's. A flag or a block may be still in nearly every row."""


def fences(rows: Array, least_width: float = LEAST_WIDTH, far: float = FAR) -> Array | None:
    """(2, columns): where each column's outliers begin. None if `rows` has none."""
    if rows.dtype.kind != "f" or len(rows) < LEAST_ROWS:
        return None
    few, least, most = max(FEWEST, int(FEW * len(rows))), rows.min(axis=0), rows.max(axis=0)
    # A sample's range is within that of the others, once its own few are gone. It clears most.
    part = rows[:: max(1, len(rows) // (8 * few + LEAST_ROWS))]
    for sample in part, rows:
        low, high = np.partition(sample, [few, -few - 1], axis=0)[[few, -few - 1]].astype(float)
        widths = np.maximum(high - low, least_width * (high - low).max())
        ends = np.array([low - far * widths, high + far * widths])
        if ((least >= ends[0]) & (most <= ends[1])).all():
            return None
    return np.where(widths > 0, ends, [[-np.inf], [np.inf]])


def outlying(rows: Array, least_width: float = LEAST_WIDTH, far: float = FAR) -> Array:
    """A mask of the outliers, in the shape of `rows`."""
    if (ends := fences(rows, least_width, far)) is None:
        return np.zeros(rows.shape, bool)
    return (rows < ends[0]) | (rows > ends[1])


def tamed(rows: Array) -> Array:
    """`rows`, with each outlier moved to the nearest of its column's other values."""
    if not (is_far := outlying(rows)).any():
        return rows
    low = rows.min(axis=0, where=~is_far, initial=np.inf)
    return rows.clip(low, rows.max(axis=0, where=~is_far, initial=-np.inf))
