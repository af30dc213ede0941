"""Rows with images: taking them apart, shrinking them and encoding them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from distcov.arrays import Array
from distcov.spaces.images import Image, Shrunk
from distcov.spaces.layout import Group

if TYPE_CHECKING:
    from distcov.spaces.observations import Observations

ENCODED_BYTES = 2**21
"""Images are encoded this many bytes at a time, which keeps the work in the cache."""


@dataclass(frozen=True)
class ImageRows:
    space: "Observations"

    @cached_property
    def other_columns(self) -> Array:
        """The `counted` columns that belong to no image."""
        pixels = np.r_[tuple(map(self._columns_of, self.space.images))]
        return np.setdiff1d(self.space.counted, pixels, assume_unique=True)

    @cached_property
    def others(self) -> "Observations | None":
        """The space of the `other_columns`, if there are any."""
        layout = self.space.bare.layout
        if not (len(self.other_columns) and isinstance(layout, Group)):
            return None
        for image in self.space.images:
            layout = layout.without(image.name)
        return type(self.space)(layout, self.space.scale)

    def shrunk(self, rows: Array) -> Shrunk:
        images = tuple(each.shrunk(rows[:, self._columns_of(each)]) for each in self.space.images)
        if not self.others:
            return Shrunk(images, np.zeros((len(rows), 0), np.float32))
        others = rows[:, self.other_columns].astype(self.others.dtype)
        return Shrunk(images, self.others.features(others))

    def pictures(self, rows: Array) -> Array:
        """(n, height, width, 3) uint8: the first image of each row, to look at."""
        image = self.space.images[0]
        return image.pictures(rows[:, self._columns_of(image)])

    @cached_property
    def feature_size(self) -> int:
        if self.space.encoder:
            return self.space.encoder.size
        return self.shrunk(np.zeros((1, self.space.size), self.space.dtype)).flat().shape[1]

    def features(self, rows: Array) -> Array:
        flat, encode = rows.reshape(-1, self.space.size), self.space.encoder or Shrunk.flat
        features = np.empty((len(flat), self.feature_size), np.float32)
        for start in range(0, len(flat), count := max(1, ENCODED_BYTES // self.space.row_bytes)):
            features[start : start + count] = encode(self.shrunk(flat[start : start + count]))
        return features.reshape(*rows.shape[:-1], self.feature_size)

    def find_stray(self, rows: Array) -> tuple[int, int] | None:
        """Among the other columns. Pixels are checked as they become rows."""
        stray = self.others and self.others.find_stray(rows[:, self.other_columns])
        return (stray[0], int(self.other_columns[stray[1]])) if stray else None

    def scale_of(self, rows: Array) -> tuple[tuple[float, float], ...] | None:
        """Of the other columns, as `Observations.scaled_to` estimates it."""
        others = rows[:, self.other_columns].astype(np.float64)
        return self.others.scaled_to(others).scale if self.others else None

    def _columns_of(self, image: Image) -> slice:
        span = self.space.fields[image.name]
        return slice(span.start, span.stop)
