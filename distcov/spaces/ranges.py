"""Estimating ranges from a sample, where a space's bounds are missing or far too wide."""

import numpy as np

from distcov.arrays import Array
from distcov.spaces.outliers import clip_outliers

SUSPECT_WIDTH = 100
"""Bounds this far apart, such as ±1000, are often a guess, and are checked against a sample."""
MAX_WHOLE_VALUES = 256
"""Integer bounds that span up to this many values are trusted, and each value may get a bin."""
MAX_SLACK = 32
"""Wide bounds count as missing if they are this many times wider than the sample."""


def unreliable_bounds(low: Array, high: Array, whole: Array) -> Array:
    """For each column, whether its bounds are missing or may be a guess."""
    return high - low >= np.where(whole, MAX_WHOLE_VALUES, SUSPECT_WIDTH)


def learn_range(
    low: Array, high: Array, unreliable: Array, sample: Array
) -> tuple[Array, Array, Array]:
    """Replace missing or far too wide bounds by quantiles of an (n, size) sample.

    Returns low, high, and a (2, size) mask of the bounds that were replaced.
    """
    quantiles = np.quantile(clip_outliers(sample), [0.001, 0.999], axis=0, method="nearest")
    least, most = quantiles.astype(np.float64)
    unused = unreliable & np.isfinite(high - low) & (least < most)
    unused &= (most - least) * MAX_SLACK < high - low
    learned = np.isinf([low, high]) | unused
    low = np.where(learned[0], np.minimum(least, high), low)
    high = np.where(learned[1], np.maximum(most, low), high)
    # A column that is constant in the sample may vary later, so give it a nonzero range.
    margin = (low == high) * np.maximum(1.0, np.abs(low) * 1e-3)
    return low - margin * learned[0], high + margin * learned[1], learned


def excess(low: Array | float, high: Array | float, values: Array) -> Array:
    """How far each value lies outside its bounds. The rounding of float32 bounds counts as 0."""
    beyond = np.maximum(low - values, values - high)
    return np.where(beyond > 1e-6 * np.maximum(np.abs(values), 1e-3), beyond, 0)


def follow_sample(low: Array, high: Array, sample: Array) -> tuple[Array, Array, Array]:
    """Replace the bounds that the sample has crossed. The result has the form of `learn_range`.

    If a column's sample lies wholly to one side of its bounds, both are replaced.
    """
    least, most = sample.min(axis=0), sample.max(axis=0)
    below, above = excess(low, np.inf, least) > 0, excess(-np.inf, high, most) > 0
    wrong = np.array([below | (above & (least >= high)), above | (below & (most <= low))])
    unbounded = np.full(len(low), np.inf)
    seen_low, seen_high, _ = learn_range(-unbounded, unbounded, wrong[0], sample)
    seen_low = np.where(below, np.minimum(seen_low, low), seen_low)
    seen_high = np.where(above, np.maximum(seen_high, high), seen_high)
    return np.where(wrong[0], seen_low, low), np.where(wrong[1], seen_high, high), wrong


def compress(values: Array, low: float, high: float) -> Array:
    """Unchanged from `low` to `high`, and logarithmic beyond: far values stay small and apart."""
    inside = np.minimum(np.maximum(values, low), high)
    if not (beyond := values - inside).any():
        return inside
    return inside + np.copysign(np.log1p(np.minimum(np.abs(beyond), 1e30)), beyond)
