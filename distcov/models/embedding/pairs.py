"""The training set of an embedding: shrunk transitions, drawn evenly over where they lead."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.spaces import Observations
from distcov.spaces.images import Shrunk

MOST_PAIRS, MOST_BYTES = 2**14, 64 * 2**20
CHUNK = 256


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
    """About as many transitions for each cell, so that the places found last are learned too.

    `visits` counts the transitions of each cell. With no `cells_of`, there is one cell.
    """
    kept: list[tuple[Shrunk, Shrunk, Array, Array]] = []
    for part in parts:
        observations = part.spaces.observations
        if not kept:
            quota = _quota(visits, most_pairs(observations))
        counts = np.maximum(visits[cells_of(part) if cells_of else np.zeros(len(part), int)], 1)
        drawn = rng.random(len(part)) < quota / counts
        drawn[0] |= not kept
        data, weights = part[drawn], 1 / np.minimum(counts[drawn], quota)
        sides = map(observations.image_rows.shrunk, (data.observations, data.next_observations))
        kept.append((next(sides), next(sides), part.spaces.actions.features(data.actions), weights))
    before, after, actions, shares = (list(column) for column in zip(*kept, strict=True))
    weights = np.concatenate(shares)
    return Pairs(
        Shrunk.join(before),
        Shrunk.join(after),
        np.concatenate(actions, dtype=np.float32),
        weights / weights.sum(),
    )


def most_pairs(observations: Observations) -> float:
    pixels = sum(int(np.prod(image.shrunk_shape)) for image in observations.images)
    return min(MOST_PAIRS, MOST_BYTES / (2 * pixels))


def _quota(visits: Array, total: float) -> float:
    """The q for which Σ min(visits, q) is `total`, or the most visits if they sum to less."""
    ranked = np.sort(np.append(0, visits))
    sums = ranked.cumsum() + ranked * np.arange(len(ranked))[::-1]
    return max(float(np.interp(total, sums, ranked)), 1e-9)
