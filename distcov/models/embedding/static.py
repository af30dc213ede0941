"""Turning down pixels that only show static, before a network learns from them.

The losses do teach a network to ignore static, but slowly, and gradient noise never lets its
weights reach zero.
"""

import numpy as np

from distcov.arrays import Array

MOST_PAIRS = 512
MEMORY = 0.2
"""A pixel whose autocorrelation is at least this shows more than static."""
HARMLESS = 2.0
"""Static that changes by this many grey levels in a step halves a pixel's gain."""


def pixel_gains(before: Array, after: Array) -> Array:
    """A gain of at most 1 for each pixel of (n, channels, height, width) pairs of images.

    Static changes at most steps, and has no memory. A pixel that a small body passes now and then
    may have no memory either, but its median change is zero.
    """
    stride = 1 + len(before) // MOST_PAIRS
    before, after = (images[::stride].astype(np.float32) for images in (before, after))
    changes = np.abs(after - before)
    variance = before.var(axis=0) + after.var(axis=0)
    autocorrelation = 1 - np.square(changes).mean(axis=0) / np.maximum(variance, 1e-6)
    static = np.median(changes, axis=0) * np.clip(1 - autocorrelation / MEMORY, 0, 1)
    gains = 1 / (1 + static / HARMLESS)
    return gains / gains.max()
