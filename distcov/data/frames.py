"""Lossless compression of an episode's images, as one Zstandard frame.

Its window spans two observations. So what an image shares with the one before is stored once,
be that a background or the older frames of a stack.
"""

import math

import numpy as np

from distcov.arrays import Array
from distcov.spaces.images import Image

LEAST_WINDOW_BITS = 17


def compress(image: Image, pixels: Array) -> Array:
    """The bytes of (n, size) `pixels`."""
    import zstandard

    frames = pixels.astype(np.uint8, copy=False).reshape(len(pixels), *image.dimensions)
    if _is_interleaved(image):
        frames = np.moveaxis(frames, 4, 2)
    bits = max(LEAST_WINDOW_BITS, math.ceil(math.log2(2 * pixels.shape[1])))
    parameters = zstandard.ZstdCompressionParameters.from_level(1, window_log=bits)
    compressor = zstandard.ZstdCompressor(compression_params=parameters)
    return np.frombuffer(compressor.compress(np.ascontiguousarray(frames).data), np.uint8)


def decompress(image: Image, content: Array, count: int) -> Array:
    """The (count, size) pixels of the episodes whose bytes follow each other in `content`."""
    import zstandard

    pixels = np.empty(count * math.prod(image.shape), np.uint8)
    reader = zstandard.ZstdDecompressor().stream_reader(content.data, read_across_frames=True)
    filled = 0
    while filled < len(pixels) and (read := reader.readinto(pixels[filled:].data)):
        filled += read
    if filled < len(pixels):
        raise ValueError(f"its frames hold {filled:,} bytes, and should hold {len(pixels):,}")
    if _is_interleaved(image):
        before, height, width, after = image.dimensions
        pixels = np.moveaxis(pixels.reshape(count, before, after, height, width), 2, 4)
    return pixels.reshape(count, math.prod(image.shape))


def _is_interleaved(image: Image) -> bool:
    """Whether the last axis may be a stack, whose frames repeat only if each is laid out whole."""
    return image.dimensions[3] not in (1, 3)
