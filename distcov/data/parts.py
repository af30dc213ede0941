"""Data that is read a part at a time, since all of it may not fit in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

from distcov.arrays import Array
from distcov.data.dataset import Dataset, Transitions
from distcov.seeds import Seed
from distcov.spaces import Spaces

Reward: TypeAlias = Callable[[Transitions], Array]
"""One number for each transition."""

Parts: TypeAlias = Callable[[], Iterable[Dataset]]
"""Gives all the data, a part of whole episodes at a time. It may be called many times."""

SAMPLE_ROWS, SAMPLE_BYTES = 200_000, 64 * 2**20
"""The largest sample that `sample_of` draws."""


def sample_of(parts: Parts, spaces: Spaces, steps: int, seed: Seed) -> Dataset:
    """Transitions drawn uniformly from data that has `steps` of them."""
    fraction = min(SAMPLE_ROWS, SAMPLE_BYTES / spaces.observations.row_bytes) / steps
    rng = seed.rng()
    return Dataset.join([part[rng.random(len(part)) < fraction] for part in parts()])


class _Rewarded:
    """Computes the rewards once, however often the parts are read."""

    def __init__(self, parts: Parts, reward: Reward) -> None:
        self.reward, self._parts, self._rewards = reward, parts, list(map(reward, parts()))

    def __call__(self) -> Iterator[Dataset]:
        pairs = zip(self._parts(), self._rewards, strict=True)
        return (replace(part, rewards=rewards) for part, rewards in pairs)


def rewarded(parts: Parts, reward: Reward | None) -> Parts:
    """`parts` with the rewards of `reward`, or with their own if that is None."""
    if reward is None or (isinstance(parts, _Rewarded) and parts.reward is reward):
        return parts
    return _Rewarded(parts, reward)
