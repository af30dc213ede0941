"""An environment's frames as small files: a PNG for one, an animated GIF for a clip."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from distcov.arrays import Array

SIDE = 256
"""The longer side of a picture is at most this. A smaller frame is enlarged by a whole factor."""
CLIP_BYTES = 450_000
QUALITIES = ((SIDE, 254), (192, 62), (144, 46))
"""The sides and numbers of colours that a clip tries, before it drops frames to fit."""
FRAME_MILLISECONDS, LAST_MILLISECONDS = 80, 800
BAR_HEIGHT = 3
BAR_COLOURS = (0xDF, 0xE3, 0xE8, 0x00, 0x72, 0xB2)


def fitted(frame: Array, side: int = SIDE) -> Array:
    """(height, width, 3) uint8, with no side longer than `side`."""
    picture = Image.fromarray(np.ascontiguousarray(frame, np.uint8)).convert("RGB")
    picture.thumbnail((side, side), Image.Resampling.HAMMING, reducing_gap=None)
    return np.asarray(picture)


def still(frame: Array) -> bytes:
    file = io.BytesIO()
    Image.fromarray(_enlarged(fitted(frame), SIDE)).save(file, "PNG")
    return file.getvalue()


def clip(frames: Sequence[Array]) -> bytes:
    """A GIF that loops, over a bar that shows its progress."""
    for quality in QUALITIES:
        if len(file := _gif(frames, *quality)) <= CLIP_BYTES:
            return file
    fewer = max(2, int(0.9 * len(frames) * CLIP_BYTES / len(file)))
    kept = np.linspace(0, len(frames) - 1, fewer).round().astype(int)
    return _gif([frames[index] for index in kept], *QUALITIES[-1])


def _gif(frames: Sequence[Array], side: int, colours: int) -> bytes:
    stack = np.stack([fitted(frame, side) for frame in frames])
    # One palette for all frames: colours do not flicker, and only what moves is stored.
    strip = Image.fromarray(np.concatenate(stack)).quantize(colours, Image.Quantize.FASTOCTREE)
    palette = [*BAR_COLOURS, *(strip.getpalette() or ())[: 3 * colours]]
    pictures = []
    for number, indices in enumerate(np.asarray(strip).reshape(stack.shape[:3]), start=1):
        frame = _enlarged(indices + np.uint8(2), side)
        bar = np.zeros((BAR_HEIGHT, frame.shape[1]), np.uint8)
        bar[:, : frame.shape[1] * number // len(frames)] = 1
        pictures.append(Image.fromarray(np.vstack([frame, bar])))
        pictures[-1].putpalette(palette)
    durations = [FRAME_MILLISECONDS] * (len(frames) - 1) + [LAST_MILLISECONDS]
    file, (first, *rest) = io.BytesIO(), pictures
    # `optimize` would take several times as long, for a file that is little smaller.
    first.save(
        file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=False
    )
    return file.getvalue()


def _enlarged(frame: Array, side: int) -> Array:
    """A viewer that enlarged it by itself would blur its pixels."""
    factor = max(1, side // max(frame.shape[:2]))
    return frame.repeat(factor, axis=1).repeat(factor, axis=0)
