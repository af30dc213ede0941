"""Rows with images: shrinking them and encoding them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.spaces.images import Image, ImageEncoder, Shrunk

ENCODED_BYTES = 2**21
"""Images are encoded this many bytes at a time, which keeps the work in the cache."""


@dataclass(frozen=True, eq=False)
class ImageRows:
    size: int
    columns: dict[Image, slice]
    other_features: Callable[[Array], Array]
    """From rows to the (n, features) of the fields that are not images."""
    encoder: ImageEncoder | None
    feature_scale = np.zeros(0, np.float32), np.ones(0, np.float32)

    def shrunk(self, rows: Array) -> Shrunk:
        images = tuple(image.shrunk(rows[:, span]) for image, span in self.columns.items())
        return Shrunk(images, self.other_features(rows))

    def pictures(self, rows: Array) -> Array:
        """(n, height, width, 3) uint8: the first image of each row, to look at."""
        image, span = next(iter(self.columns.items()))
        return image.pictures(rows[:, span])

    @cached_property
    def feature_size(self) -> int:
        if self.encoder:
            return self.encoder.size
        return self.shrunk(np.zeros((1, self.size), np.uint8)).flat().shape[1]

    def features(self, rows: Array) -> Array:
        """The encoder's output, or without an encoder the shrunk pixels."""
        flat, encode = rows.reshape(-1, self.size), self.encoder or Shrunk.flat
        features = np.empty((len(flat), self.feature_size), np.float32)
        count = max(1, ENCODED_BYTES // (self.size * rows.itemsize))
        for start in range(0, len(flat), count):
            features[start : start + count] = encode(self.shrunk(flat[start : start + count]))
        return features.reshape(*rows.shape[:-1], self.feature_size)

    def linear_features(self, rows: Array) -> Array:
        return self.features(rows) @ self.encoder.metric if self.encoder else self.features(rows)
