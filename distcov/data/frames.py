"""Lossless compression of an episode's images or other wide fields, as one Zstandard frame.

Its window spans two observations. So what one shares with the one before is stored once,
be that a background or the older frames of a stack.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from distcov.arrays import Array
from distcov.spaces.images import Image

MIN_WINDOW_BITS = 17


def pack(frames: Array) -> Array:
    """Compress an array that has a row for each observation, to uint8."""
    import zstandard

    bits = max(MIN_WINDOW_BITS, math.ceil(math.log2(2 * frames[0].nbytes)))
    parameters = zstandard.ZstdCompressionParameters.from_level(1, window_log=bits)
    compressor = zstandard.ZstdCompressor(compression_params=parameters)
    return np.frombuffer(compressor.compress(np.ascontiguousarray(frames).data), np.uint8)


def unpack(content: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Decompress one or more results of `pack` that are concatenated in `content`."""
    import zstandard

    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize, np.uint8)
    reader = zstandard.ZstdDecompressor().stream_reader(content.data, read_across_frames=True)
    filled = 0
    while filled < len(raw) and (read := reader.readinto(raw[filled:].data)):
        filled += read
    if filled < len(raw):
        raise ValueError(f"its frames hold {filled:,} bytes, and should hold {len(raw):,}")
    return raw.view(dtype).reshape(shape)


def compress(image: Image, pixels: Array) -> Array:
    """`pack` for (n, size) `pixels`."""
    frames = pixels.astype(np.uint8, copy=False).reshape(len(pixels), *image.dimensions)
    return pack(np.moveaxis(frames, 4, 2) if _is_interleaved(image) else frames)


def decompress(image: Image, content: Array, count: int) -> Array:
    """`unpack` for (count, size) pixels."""
    before, height, width, after = image.dimensions
    pixels = unpack(content, (count, before, after, height, width), np.uint8)
    pixels = np.moveaxis(pixels, 2, 4) if _is_interleaved(image) else pixels
    return pixels.reshape(count, math.prod(image.shape))


def _is_interleaved(image: Image) -> bool:
    """Whether the last axis may be a frame stack. Its frames only repeat once it is moved first."""
    return image.dimensions[3] not in (1, 3)
