"""Data in parts with another reward than its own, which is computed only once."""

from collections.abc import Iterator
from dataclasses import replace

from distcov.data import Dataset
from distcov.estimators.landmarks.placement import Parts
from distcov.planners.planner import Reward


class _Rewarded:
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
