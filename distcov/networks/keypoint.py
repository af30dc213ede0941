"""A keypoint: where in an image a small template matches best."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from distcov.arrays import Array
from distcov.storable import storable

SIDE = 3
CHUNK_NUMBERS = 2**19


@storable("keypoint", since=2)
@dataclass(frozen=True, eq=False, repr=False)
class Keypoint:
    background: Array
    """(channels, height, width) float32"""
    templates: Array
    """(keypoints, channels × `SIDE`²) float32: linear filters, for an image less the background."""

    def __call__(self, images: Array) -> Array:
        """(n, keypoints, 2): the centroid of each response's upper half, in pixels."""
        height, width = self.background.shape[1:]
        grid = np.column_stack([*np.indices((height, width)).reshape(2, -1)]).astype(np.float32)
        count = max(1, CHUNK_NUMBERS // (len(grid) * max(self.templates.shape)))
        places = np.empty((len(images), len(self.templates), 2), np.float32)
        for start in range(0, len(images), count):
            responses = self.templates @ patches(images[start : start + count] - self.background)
            responses -= responses.max(axis=2, keepdims=True) / 2
            np.maximum(responses, 0, out=responses)
            mass = np.maximum(responses.sum(axis=2, keepdims=True), 1e-20)
            places[start : start + count] = responses @ grid / mass
        return places


def patches(images: Array) -> Array:
    """(n, channels × `SIDE`², pixels): the square around each pixel, with zeros beyond the edge."""
    count, channels, height, width = images.shape
    padded = np.zeros((count, channels, height + SIDE - 1, width + SIDE - 1), images.dtype)
    padded[..., SIDE // 2 : SIDE // 2 + height, SIDE // 2 : SIDE // 2 + width] = images
    windows = sliding_window_view(padded, (height, width), axis=(2, 3))
    return windows.reshape(count, channels * SIDE**2, height * width)
