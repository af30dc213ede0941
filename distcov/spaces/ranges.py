"""Estimating ranges from a sample, where a space's bounds are missing or far too wide."""

import numpy as np

from distcov.arrays import Array

WIDE = 100
"""Bounds this far apart, such as ±1000, are often a guess, and are checked against a sample."""
MAX_WHOLE_VALUES = 256
"""Integer bounds that span up to this many values are trusted, and each value may get a bin."""
UNUSED = 32
"""Wide bounds count as missing if they are this many times wider than the sample."""


def doubtful(low: Array, high: Array, whole: Array) -> Array:
    """For each column, whether its bounds are missing or may be a guess."""
    return high - low >= np.where(whole, MAX_WHOLE_VALUES, WIDE)


def learn_range(
    low: Array, high: Array, doubted: Array, sample: Array
) -> tuple[Array, Array, Array]:
    """Bounds for each column of an (n, size) sample, and (2, size) which of them were learned."""
    least, most = np.quantile(sample, [0.001, 0.999], axis=0, method="nearest").astype(np.float64)
    unused = doubted & np.isfinite(high - low) & (least < most)
    unused &= (most - least) * UNUSED < high - low
    learned = np.isinf([low, high]) | unused
    low = np.where(learned[0], np.minimum(least, high), low)
    high = np.where(learned[1], np.maximum(most, low), high)
    # A column that is constant in the sample may vary later, so give it a nonzero range.
    margin = (low == high) * np.maximum(1.0, np.abs(low) * 1e-3)
    return low - margin * learned[0], high + margin * learned[1], learned


def compress(values: Array, low: float, high: float) -> Array:
    """Unchanged from `low` to `high`, and logarithmic beyond: far values stay small and apart."""
    inside = np.minimum(np.maximum(values, low), high)
    beyond = values - inside
    return inside + np.copysign(np.log1p(np.minimum(np.abs(beyond), 1e30)), beyond)
