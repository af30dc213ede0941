"""Images in observations: which fields they are, and how they are shrunk for a network."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.spaces.layout import Layout, Leaf

LEAST_SIDE = 12
MOST_CHANNELS = 64
"""Colours times stacked frames."""
CERTAIN_SIDE, LEAST_BRIGHTNESS = 32, 32
"""A smaller array with only lower values is a grid of symbols, such as MiniGrid's."""
MOST_SIDE = 45
"""An image is shrunk by a whole factor, to no more than this many pixels squared."""


class Shrunk(NamedTuple):
    """A batch of observations as a convolutional network takes them."""

    images: tuple[Array, ...]
    """Each is (n, channels, height, width) uint8."""
    others: Array
    """(n, features) float32, of the fields that are not images."""

    def take(self, rows: Array | slice) -> "Shrunk":
        return Shrunk(tuple(image[rows] for image in self.images), self.others[rows])

    @classmethod
    def join(cls, parts: list["Shrunk"]) -> "Shrunk":
        images, others = zip(*parts, strict=True)
        return cls(tuple(map(np.concatenate, zip(*images, strict=True))), np.concatenate(others))

    def flat(self) -> Array:
        """(n, features) float32, with pixels scaled to [-1, 1]."""
        pixels = [image.reshape(len(image), math.prod(image.shape[1:])) for image in self.images]
        return np.hstack([*(each / np.float32(127.5) - 1 for each in pixels), self.others])


class ImageEncoder(Protocol):
    """Maps observations to (n, size) float32 features. It must be `@storable`."""

    @property
    def size(self) -> int: ...

    @property
    def metric(self) -> Array:
        """(size, fewer): from features to those that are worth exploring."""

    def __call__(self, shrunk: Shrunk, /) -> Array: ...


@dataclass(frozen=True)
class Image:
    """A uint8 field. The axes around its height and width hold colours and stacked frames."""

    name: str
    shape: tuple[int, ...]
    axis: int
    """Of the height. The width follows it."""
    factor: int
    """The side of the squares of pixels that shrinking averages."""

    def __post_init__(self) -> None:
        if not (0 <= self.axis <= len(self.shape) - 2 and 1 <= self.factor <= min(self.sides)):
            raise ValueError(f"an image of shape {self.shape} cannot be shrunk so")

    @property
    def sides(self) -> tuple[int, ...]:
        return self.shape[self.axis : self.axis + 2]

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The channels that come first, the height, the width, and the channels that come last."""
        before, after = self.shape[: self.axis], self.shape[self.axis + 2 :]
        return math.prod(before), *self.sides, math.prod(after)

    @property
    def channels(self) -> int:
        return math.prod(self.shape) // math.prod(self.sides)

    @property
    def shrunk_shape(self) -> tuple[int, ...]:
        return self.channels, *(math.ceil(side / self.factor) for side in self.sides)

    def shrunk(self, pixels: Array) -> Array:
        """(n, *shrunk_shape) uint8, from this field's columns of n rows."""
        factor, frames = self.factor, pixels.reshape(len(pixels), *self.dimensions)
        if any(short := [-side % factor for side in self.sides]):
            frames = np.pad(frames, [(0, 0), (0, 0), (0, short[0]), (0, short[1]), (0, 0)], "edge")
        # Strided sums are several times faster than `mean` over short axes.
        bands = frames[:, :, ::factor].astype(np.min_scalar_type(255 * factor**2))
        for offset in range(1, factor):
            np.add(bands, frames[:, :, offset::factor], out=bands, casting="unsafe")
        bands = np.moveaxis(bands, 4, 2)
        sums = bands[..., ::factor].copy()
        for offset in range(1, factor):
            sums += bands[..., offset::factor]
        return (sums // factor**2).astype(np.uint8).reshape(len(pixels), *self.shrunk_shape)

    def pictures(self, pixels: Array) -> Array:
        """(n, height, width, 3) uint8 to look at: the newest colour frame, or the mean in grey."""
        frames = np.moveaxis(pixels.reshape(len(pixels), *self.dimensions), 1, 3)
        frames = frames.reshape(len(pixels), *self.sides, self.channels)
        if self.channels % 3:
            frames = frames.mean(axis=3, keepdims=True).repeat(3, axis=3)
        return frames[..., -3:].astype(np.uint8)


def find_images(
    layout: Layout, wanted: bool | None, first_observation: Callable[[], Any]
) -> tuple[Image, ...]:
    """The fields that the setting `env.images` takes as images.

    `first_observation` resets the environment, and is called only for a small field.
    """
    if wanted is False:
        return ()
    images = []
    for index, (name, leaf) in enumerate(layout.leaves()):
        if not (image := as_image(name, leaf)):
            continue
        is_certain = wanted or min(image.sides) >= CERTAIN_SIDE
        if is_certain or layout.flatten([first_observation()])[index].max() >= LEAST_BRIGHTNESS:
            images.append(image)
    if wanted and not images:
        raise InputError(
            "env.images is true, but the observation holds no image: a uint8 Box from 0 to 255, "
            f"at least {LEAST_SIDE} pixels high and wide, with at most {MOST_CHANNELS} channels."
        )
    return tuple(images)


def as_image(name: str, leaf: Leaf) -> Image | None:
    shape = leaf.shape
    if (leaf.kind, leaf.dtype, leaf.low, leaf.high) != ("box", "uint8", (0,), (255,)):
        return None
    if len(shape) < 2:
        return None
    axis = max(range(len(shape) - 1), key=lambda axis: min(shape[axis : axis + 2]))
    height, width = shape[axis : axis + 2]
    if min(height, width) < LEAST_SIDE or leaf.size > MOST_CHANNELS * height * width:
        return None
    factor = math.ceil(math.sqrt(height * width) / MOST_SIDE)
    return Image(name, shape, axis, min(factor, min(height, width) // LEAST_SIDE))


def require_bytes(field: str, values: Array) -> None:
    """Refuse a value that would change on its way to uint8."""
    if values.dtype == np.uint8:
        return
    if (stray := np.fmin(np.fmax(np.rint(values), 0), 255) != values).any():
        raise ValueError(f"{field or 'it'} holds {values[stray][0]:g}, which is not a uint8")
