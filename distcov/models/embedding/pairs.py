"""The training set of an embedding: downsampled transitions, balanced over their next cells."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.spaces import Observations
from distcov.spaces.images import Shrunk

MAX_PAIRS, MAX_BYTES = 2**14, 64 * 2**20
CHUNK = 256
GAIN_PAIRS = 512
MIN_AUTOCORRELATION = 0.2
"""A pixel with at least this autocorrelation is not treated as white noise."""
HALF_GAIN_NOISE = 2.0
"""White noise that changes by this many grey levels in a step halves a pixel's gain."""


@dataclass(frozen=True, eq=False)
class Pairs:
    before: Shrunk
    after: Shrunk
    actions: Array
    """(n, features) float32"""
    weights: Array
    """(n,): the probability of each pair in a batch."""

    def __len__(self) -> int:
        return len(self.actions)

    def embedded(self, network: Callable[[Shrunk], Array]) -> tuple[Array, Array]:
        chunks = [slice(start, start + CHUNK) for start in range(0, len(self), CHUNK)]
        here, there = (
            np.concatenate([network(side.take(chunk)) for chunk in chunks])
            for side in (self.before, self.after)
        )
        return here, there


def draw_pairs(
    parts: Iterable[Dataset],
    visits: Array,
    cells_of: Callable[[Dataset], Array] | None,
    rng: np.random.Generator,
) -> Pairs:
    """Draw about equally many transitions from each cell, so that rare places are learned too.

    `visits` counts the transitions of each cell. With no `cells_of`, there is one cell.
    """
    kept: list[tuple[Shrunk, Shrunk, Array, Array]] = []
    for part in parts:
        observations = part.spaces.observations
        if not kept:
            quota = _quota(visits, _max_pairs(observations))
        counts = np.maximum(visits[cells_of(part) if cells_of else np.zeros(len(part), int)], 1)
        drawn = rng.random(len(part)) < quota / counts
        drawn[0] |= not kept
        data, weights = part[drawn], 1 / np.minimum(counts[drawn], quota)
        here = observations.image_rows.shrunk(data.observations)
        there = observations.image_rows.shrunk(data.next_observations)
        kept.append((here, there, part.spaces.actions.features(data.actions), weights))
    before, after, actions, shares = (list(column) for column in zip(*kept, strict=True))
    weights = np.concatenate(shares)
    return Pairs(
        Shrunk.join(before),
        Shrunk.join(after),
        np.concatenate(actions, dtype=np.float32),
        weights / weights.sum(),
    )


def _max_pairs(observations: Observations) -> float:
    pixels = sum(int(np.prod(image.shrunk_shape)) for image in observations.images)
    return min(MAX_PAIRS, MAX_BYTES / (2 * pixels))


def _quota(visits: Array, total: float) -> float:
    """The q for which Σ min(visits, q) is `total`, or the most visits if they sum to less."""
    ranked = np.sort(np.append(0, visits))
    sums = ranked.cumsum() + ranked * np.arange(len(ranked))[::-1]
    return max(float(np.interp(total, sums, ranked)), 1e-9)


def pixel_gains(before: Array, after: Array) -> Array:
    """An input gain in (0, 1] for each pixel, which turns down those that show only white noise.

    The losses alone remove noise slowly, and never fully. Noise has no autocorrelation, and changes
    at most steps. A pixel that a small body passes now and then may have none either, but its
    median change is zero. `before` and `after` are (n, channels, height, width).
    """
    stride = 1 + len(before) // GAIN_PAIRS
    before, after = (images[::stride].astype(np.float32) for images in (before, after))
    changes = np.abs(after - before)
    variance = before.var(axis=0) + after.var(axis=0)
    autocorrelation = 1 - np.square(changes).mean(axis=0) / np.maximum(variance, 1e-6)
    noise = np.median(changes, axis=0) * np.clip(1 - autocorrelation / MIN_AUTOCORRELATION, 0, 1)
    gains = 1 / (1 + noise / HALF_GAIN_NOISE)
    return gains / gains.max()
