"""The units of a reward, so that no learner depends on how it was written.

If some action pays at least `low` in every state, the best policy earns at least that much a step.
A reward far below `low` is then a *penalty*: it says what to avoid, and nothing about the size of
the differences that matter. Penalties have no say in the units, and are cut off at a floor.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.spaces import Actions
from distcov.spaces.cells import hash_rows

BINS = 6
"""For each number of a continuous action."""
MIN_USE = 0.1
"""An action that was taken less than this fraction of an even share has seen too few states."""


@dataclass(frozen=True)
class RewardScale:
    low: float
    high: float
    """The range of the best policy's mean reward. If episodes terminate, it includes 0."""
    mean: float
    deviation: float
    """It leaves out the penalties."""
    terminates: bool
    is_flat: bool
    """Whether some action always pays the most. `low` is then the least of all rewards."""
    actions: Actions
    floors: Array
    """For each of `action_groups`: a penalty that outweighs all that an episode could gain."""

    @classmethod
    def of(cls, parts: Iterable[Dataset]) -> "RewardScale":
        columns, masks, terminates = [], [], False
        for part in parts:
            spaces, terminates = part.spaces, terminates or bool(part.terminated.any())
            columns.append((action_groups(spaces.actions, part.actions), part.rewards))
            if spaces.mask:
                legal = spaces.legal(part.observations)
                masks.append(legal[np.unique(hash_rows(legal), return_index=True)[1]])
        groups, rewards = map(np.concatenate, zip(*columns, strict=True))
        rewards, actions = rewards.astype(np.float64), spaces.actions
        size = group_count(actions)
        uses, least = np.bincount(groups.ravel(), minlength=size), np.full(size, np.inf)
        np.minimum.at(least, groups, rewards[:, None])
        least[uses < MIN_USE * uses.mean()] = rewards.min()
        legal = np.vstack(masks) if masks else np.ones((1, size), bool)
        low, high = np.where(legal, least, rewards.min()).max(axis=1).min(), rewards.max()
        if terminates:
            low, high = min(low, 0), max(high, 0)
        if is_flat := bool(low == high):  # only the penalties tell actions apart
            low = rewards.min()

        penalised = _far_below(rewards, low, high)
        # A penalty that an action only risks is felt by its probability, so it is cut off less.
        risks = np.bincount(groups[penalised].ravel(), minlength=size) / np.maximum(uses, 1)
        floors = low - (part.horizon + 1) * (high - low) / risks.clip(1 / len(rewards))
        usual = rewards[~penalised]
        deviation = max(usual.std(), (high - min(low, usual.min())) / 10) if low < high else 1.0
        return cls(low, high, usual.mean(), deviation, terminates, is_flat, actions, floors)

    @property
    def shift(self) -> float:
        """What may be taken from every reward. It would change the worth of terminating."""
        return 0.0 if self.terminates else self.mean

    @property
    def unit(self) -> float:
        """The root mean square of the usual rewards, less `shift`."""
        return np.hypot(self.deviation, self.mean - self.shift)

    @property
    def can_fall(self) -> bool:
        """Whether terminating forfeits a steady reward."""
        return self.terminates and self.mean > self.deviation / 2

    def is_penalty(self, rewards: Array) -> Array:
        return _far_below(rewards, self.low, self.high)

    def floored(self, rewards: Array, codes: Array) -> Array:
        floors = self.floors[action_groups(self.actions, codes)].max(axis=1)
        return np.maximum(rewards, floors, dtype=np.float64)

    def standard(self, rewards: Array, codes: Array) -> Array:
        """Rewards with the same best policy, whose usual size is about 1."""
        return (self.floored(rewards, codes) - self.shift) / self.unit


def with_standard_rewards(data: Dataset) -> Dataset:
    return replace(data, rewards=RewardScale.of([data]).standard(data.rewards, data.actions))


def without_penalties(data: Dataset) -> Dataset:
    return data[~RewardScale.of([data]).is_penalty(data.rewards)]


def _far_below(rewards: Array, low: float, high: float) -> Array:
    return rewards < 2 * low - high


def group_count(actions: Actions) -> int:
    return BINS * actions.size if actions.continuous else actions.width


def action_groups(actions: Actions, codes: Array) -> Array:
    """(n, parts): for each part of an action, its choice or its bin, numbered across the parts."""
    if not actions.continuous:
        return actions.choices.columns(codes).astype(np.int32)
    bins = np.clip((codes + 1) * (BINS / 2), 0, BINS - 1).astype(np.int32)
    return bins + BINS * np.arange(actions.size, dtype=np.int32)
