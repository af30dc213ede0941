"""Images in observations: which fields they are, and how they are shrunk for a network."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.spaces.layout import Layout, Leaf

MIN_SIDE = 12
MAX_CHANNELS = 64
"""Channels are colours × stacked frames."""
CERTAIN_SIDE, MIN_BRIGHTNESS = 32, 32
"""An array with shorter sides and only lower values is a grid of symbols, as in MiniGrid."""
MAX_SIDE = 45
"""An image is shrunk by an integer factor, to at most `MAX_SIDE`² pixels."""
COMMON_RANGES = (0.0, 1.0), (-1.0, 1.0), (-4.0, 4.0), (0.0, 255.0)
MAX_PIXEL_RANGE = 2**16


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
    """A field of pixels. The axes around its height and width hold colours and stacked frames."""

    name: str
    shape: tuple[int, ...]
    axis: int
    """The axis of the height. The width is the next one."""
    factor: int
    """The side of the squares of pixels that shrinking averages."""
    span: tuple[float, float] | None = None
    """For floats: the values of black and of white. None for uint8."""

    def __post_init__(self) -> None:
        if not (0 <= self.axis <= len(self.shape) - 2 and 1 <= self.factor <= min(self.sides)):
            raise ValueError(f"an image of shape {self.shape} cannot be shrunk so")
        if self.span and not self.span[0] < self.span[1]:
            raise ValueError(f"an image cannot range over {self.span}")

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
        factor, frames = self.factor, self._bytes(pixels).reshape(len(pixels), *self.dimensions)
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
        frames = np.moveaxis(self._bytes(pixels).reshape(len(pixels), *self.dimensions), 1, 3)
        frames = frames.reshape(len(pixels), *self.sides, self.channels)
        if self.channels % 3:
            frames = frames.mean(axis=3, keepdims=True).repeat(3, axis=3)
        return frames[..., -3:].astype(np.uint8)

    def _bytes(self, pixels: Array) -> Array:
        if not self.span:
            return pixels
        black, white = self.span
        levels = (pixels - np.float32(black)) * np.float32(255 / (white - black)) + np.float32(0.5)
        return levels.clip(0, 255, out=levels).astype(np.uint8)


def find_images(
    layout: Layout,
    wanted: bool | str | tuple[str, ...] | None,
    first_observation: Callable[[], Any],
) -> tuple[Image, ...]:
    """The fields that the setting `env.images` takes as images.

    `first_observation` resets the environment, and is called only for a small field or floats.
    """
    if wanted is False:
        return ()
    images, is_asked = [], wanted is True or isinstance(wanted, tuple)
    for index, (name, leaf) in enumerate(layout.leaves()):
        if not (image := as_image(name, leaf)) or (image.span and wanted == "uint8"):
            continue
        if isinstance(wanted, tuple) and name not in wanted:
            continue
        is_large = min(image.sides) >= CERTAIN_SIDE
        if not image.span and (is_asked or is_large):
            images.append(image)
            continue
        first = layout.flatten([first_observation()])[index]
        if not image.span:
            if first.max() >= MIN_BRIGHTNESS:
                images.append(image)
        elif wanted or _looks_like_pixels(image, leaf, first):
            images.append(replace(image, span=_span(leaf, first)))
    if isinstance(wanted, tuple) and (others := set(wanted) - {image.name for image in images}):
        raise InputError(f"env.images names {min(others)!r}, which is no field that could be one.")
    if wanted is True and not images:
        raise InputError(
            "env.images is true, but the observation holds no image: a Box of floats, or of uint8 "
            f"from 0 to 255, at least {MIN_SIDE} pixels high and wide, with at most "
            f"{MAX_CHANNELS} channels."
        )
    return tuple(images)


def as_image(name: str, leaf: Leaf) -> Image | None:
    """The field as an image, if its shape and type allow that."""
    shape, is_float = leaf.shape, leaf.dtype.startswith("float")
    is_bytes = (leaf.kind, leaf.dtype, leaf.low, leaf.high) == ("box", "uint8", (0,), (255,))
    if len(shape) < 2 or not (is_float or is_bytes):
        return None
    axis = max(range(len(shape) - 1), key=lambda axis: min(shape[axis : axis + 2]))
    height, width = shape[axis : axis + 2]
    if min(height, width) < MIN_SIDE or leaf.size > MAX_CHANNELS * height * width:
        return None
    factor = min(math.ceil(math.sqrt(height * width) / MAX_SIDE), min(height, width) // MIN_SIDE)
    return Image(name, shape, axis, factor, COMMON_RANGES[0] if is_float else None)


def _looks_like_pixels(image: Image, leaf: Leaf, first: Array) -> bool:
    """A matrix of floats may instead be a stack of vectors, or the planes of a board."""
    is_bounded = _bounds(leaf) is not None
    if min(image.sides) >= CERTAIN_SIDE:
        return len(leaf.shape) > 2 or is_bounded
    has_shades = first.max() >= MIN_BRIGHTNESS or (first % 1).any()
    return is_bounded and len(leaf.shape) > 2 and image.channels <= 4 and bool(has_shades)


def _bounds(leaf: Leaf) -> tuple[float, float] | None:
    """The bounds that all of the leaf's numbers share, if pixels could have them."""
    (low, *others), (high, *more) = leaf.low, leaf.high
    if others or more or low is None or high is None or not 0 < high - low <= MAX_PIXEL_RANGE:
        return None
    return low, high


def _span(leaf: Leaf, first: Array) -> tuple[float, float]:
    """The values of black and white: the declared range, unless the pixels contradict it.

    That happens where a wrapper rescales the pixels and leaves the space as it was.
    """
    first = np.nan_to_num(first, posinf=0, neginf=0)  # the first episode reports these
    least, most, bounds = float(first.min()), float(first.max()), _bounds(leaf)
    is_dim = bounds and most > least and 128 * (most - least) < bounds[1] - bounds[0]
    if bounds and bounds[0] <= least and most <= bounds[1] and not is_dim:
        return bounds
    size = 2.0 ** math.ceil(math.log2(max(-least, most, 1)))
    fitting = (span for span in COMMON_RANGES if span[0] <= least and most <= span[1])
    return next(fitting, (-size if least < 0 else 0.0, size))


def require_bytes(field: str, values: Array) -> None:
    """Refuse a value that would change on its way to uint8."""
    if values.dtype == np.uint8:
        return
    if (stray := np.fmin(np.fmax(np.rint(values), 0), 255) != values).any():
        raise ValueError(f"{field or 'it'} holds {values[stray][0]:g}, which is not a uint8")
