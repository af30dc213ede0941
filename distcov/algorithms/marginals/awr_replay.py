"""The replay buffer of `awr`: whole episodes, with what a policy would recall at each step."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.reward_scale import RewardScale
from distcov.policies.recall import ValueInputs, recall_of

MAX_BYTES = 2**29
"""Beyond this, half of the episodes kept are those with the best returns, and half are random."""


class RecallReplay(NamedTuple):
    """Each array has a row for each of `Dataset.frames`."""

    rows: Array
    recall: Array
    actions: Array
    """`Actions.features` of the action that follows."""
    rewards: Array
    """The reward of that action, less the `shift` of its `RewardScale`."""
    penalised: Array
    returns: Array
    """The discounted sum of the episode's later rewards, without the penalties."""
    last: Array
    terminal: Array

    @classmethod
    def of(
        cls, data: Dataset, inputs: ValueInputs, discount: float, scale: RewardScale
    ) -> "RecallReplay":
        (rows, first), actions = data.frames(), data.spaces.actions
        last, keys = np.roll(first, -1), inputs.values.keys(inputs.values(rows))
        recall = recall_of(actions, keys, data.actions, first).astype(np.float16)
        played = np.zeros((len(rows), actions.width), np.float16)
        rewards, (penalised, terminal) = np.zeros(len(rows)), np.zeros((2, len(rows)), bool)
        played[~last], terminal[~first] = actions.features(data.actions), data.terminated
        rewards[~last] = scale.floored(data.rewards, data.actions) - scale.shift
        penalised[~last] = scale.is_penalty(data.rewards)
        usual = np.where(penalised, scale.low - scale.shift, rewards)
        episodes = np.split(usual, np.flatnonzero(first)[1:])
        returns = np.concatenate([lfilter([1], [1, -discount], e[::-1])[::-1] for e in episodes])
        rows = rows.astype(np.uint8) if data.spaces.observations.columns.are_bytes else rows
        return cls(rows, recall, played, rewards, penalised, returns, last, terminal)

    @classmethod
    def of_parts(
        cls,
        parts: Callable[[], Iterable[Dataset]],
        inputs: ValueInputs,
        discount: float,
        rng: np.random.Generator,
    ) -> "RecallReplay":
        """All the episodes, or as many as fit in `MAX_BYTES`.

        Scattered rows do not show what their episodes would recall, so then that is all 0.
        """
        sums, lengths, episodes, scale = [], [], 0, RewardScale.of(parts())
        for part in parts():
            starts = np.flatnonzero(part.begins)
            sums.append(np.add.reduceat(part.rewards, starts))
            lengths.append(np.diff(starts, append=len(part)))
            episodes += part.episodes
        returns, steps = np.concatenate(sums), np.concatenate(lengths)
        room = MAX_BYTES / sum(each[0].nbytes for each in cls.of(part[:1], inputs, discount, scale))
        masks = np.split(_kept(returns, steps, room, rng), np.cumsum([*map(len, lengths)])[:-1])
        kept = [
            cls.of(part[mask.repeat(own)], inputs, discount, scale)
            for part, mask, own in zip(parts(), masks, lengths, strict=True)
            if mask.any()
        ]
        replay = cls(*map(np.concatenate, zip(*kept, strict=True)))
        if len(steps) > 2 * episodes:
            replay.recall[:] = 0
        return replay

    def inputs(self, frames: Array, inputs: ValueInputs) -> Array:
        rows = self.rows[frames].astype(inputs.spaces.observations.dtype, copy=False)
        return inputs(rows, inputs.values(rows), self.recall[frames])


def _kept(returns: Array, lengths: Array, room: float, rng: np.random.Generator) -> Array:
    """A mask of the episodes that fill `room` steps."""
    at_random = rng.permutation(len(returns))
    by_return = np.lexsort([at_random, -returns]).argsort()
    order, kept = (
        np.minimum(by_return, at_random).argsort(kind="stable"),
        np.empty(len(returns), bool),
    )
    kept[order] = lengths[order].cumsum() - lengths[order] < room
    return kept
