"""A network policy that recalls what its episode has tried at each observation.

A partial view of a new level looks alike in many places. Without memory, a policy that is nearly
deterministic walks in circles there.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.policies.actors import squashed
from distcov.policies.network import head_distribution
from distcov.policies.policy import Policy, PolicyState
from distcov.spaces import Actions, Spaces
from distcov.spaces.values import WIDTH, Values
from distcov.storable import storable

NO_KEY = -1
"""In place of a key, for a step that belongs to no episode."""
MAX_FEATURE_STD = 0.2
"""Features are scaled by s / √(s² + variance), for this s. That caps their standard deviation at s,
so that common features do not outweigh rare ones, and it amplifies none."""


class History(NamedTuple):
    """The steps that a batch of episodes has taken. The first is padding, with `NO_KEY`."""

    keys: Array
    """(steps, episodes): a hash of each observation."""
    actions: Array
    """(steps, episodes, ...)"""

    @classmethod
    def empty(cls, actions: Actions, episodes: int) -> "History":
        return cls(np.full((1, episodes), NO_KEY), actions.zeros(episodes)[None])

    def plus(self, keys: Array, codes: Array) -> "History":
        pairs = zip(self, (keys, codes), strict=True)
        return History(*(np.concatenate([past, now[None]]) for past, now in pairs))

    def recall(self, actions: Actions, keys: Array) -> Array:
        """Features of each episode's past at the observation with this key: how often it tried each
        action there and was there, its last action, and whether that changed the observation."""
        steps, episodes = np.nonzero(self.keys == keys)
        tries: Array = np.zeros((len(keys), 0))
        if not actions.continuous:
            chosen = actions.choices.columns(self.actions[steps, episodes])
            places = (episodes[:, None] * actions.width + chosen).ravel()
            tries = np.bincount(places, minlength=len(keys) * actions.width).reshape(len(keys), -1)
        last = actions.features(self.actions[-1]) * (self.keys[-1:].T != NO_KEY)
        visits = np.bincount(episodes, minlength=len(keys))
        return _recall(tries, visits, last, self.keys[-1] == keys)


def recall_of(actions: Actions, keys: Array, codes: Array, first: Array) -> Array:
    """`History.recall` at each of `Dataset.frames`, given the `codes` of its transitions."""
    order = np.lexsort((keys, first.cumsum()))
    is_new = first | (np.diff(keys[order], prepend=0) != 0)  # episodes keep their places
    places = np.arange(len(keys))
    earliest = np.maximum.accumulate(np.where(is_new, places, 0))
    played = np.zeros((len(keys), actions.width), np.float32)
    played[~np.roll(first, -1)] = actions.features(codes)
    chosen = played[order, : 0 if actions.continuous else None].astype(np.int32)
    before = chosen.cumsum(axis=0, dtype=np.int32) - chosen
    tries, visits = np.empty_like(before), np.empty_like(places)
    tries[order], visits[order] = before - before[earliest], places - earliest
    return _recall(tries, visits, np.roll(played, 1, axis=0), (np.roll(keys, 1) == keys) & ~first)


def _recall(tries: Array, visits: Array, last_action: Array, unchanged: Array) -> Array:
    counts = np.concatenate([tries, visits[:, None]], axis=1, dtype=np.float32)
    parts = counts == 0, np.log1p(counts) / 2, last_action, unchanged[:, None]
    return np.concatenate(parts, axis=1, dtype=np.float32)


@storable("value_inputs")
@dataclass(frozen=True, eq=False)
class ValueInputs:
    """A network's inputs: standardised features, the episode's recall, and a flag for each atom.

    An atom is one value of one coordinate. Atoms come last, so that a trained network can gain
    inputs for new ones.
    """

    spaces: Spaces
    centre: Array
    scale: Array
    """(features,)"""
    atoms: Array

    @classmethod
    def standardised(cls, spaces: Spaces, observations: Iterable[Array]) -> "ValueInputs":
        """Fitted to some batches of rows, with no atoms."""
        batches = map(spaces.observations.features, observations)
        sums = [(each.sum(axis=0), np.square(each).sum(axis=0), len(each)) for each in batches]
        total, squares, rows = map(sum, zip(*sums, strict=True))
        mean = np.asarray(total / rows, np.float32)
        variance = np.maximum(squares / rows - mean**2, 0)
        scale = MAX_FEATURE_STD / np.sqrt(MAX_FEATURE_STD**2 + variance)
        return cls(spaces, mean, scale.astype(np.float32), np.zeros(0, np.int32))

    @cached_property
    def values(self) -> Values:
        return Values(self.spaces.observations)

    @cached_property
    def size(self) -> int:
        actions = self.spaces.actions
        recall = History.empty(actions, 1).recall(actions, np.zeros(1, np.int64))
        return len(self.centre) + recall.size + len(self.atoms)

    def __call__(self, rows: Array, values: Array, recall: Array) -> Array:
        """(n, size) float32"""
        inputs, width = np.zeros((len(rows), self.size), np.float32), len(self.centre)
        places = self._columns.take(values + self.values.offsets)
        places += np.arange(0, inputs.size, self.size)[:, None]
        inputs.ravel()[places] = 1  # an unlisted atom sets the first feature, which is set next
        centred = self.spaces.observations.features(rows) - self.centre
        np.multiply(centred, self.scale, out=inputs[:, :width])
        inputs[:, width : width + recall.shape[1]] = recall
        return inputs

    def of_episodes(self, rows: Array, codes: Array, first: Array) -> Array:
        """The inputs at each of `Dataset.frames`, given the `codes` of its transitions."""
        values = self.values(rows)
        recall = recall_of(self.spaces.actions, self.values.keys(values), codes, first)
        return self(rows, values, recall)

    @cached_property
    def _columns(self) -> Array:
        columns = np.zeros(self.values.size * WIDTH, np.intp)
        columns[self.atoms] = np.arange(self.size - len(self.atoms), self.size)
        return columns


@storable("recall_policy")
@dataclass(frozen=True, eq=False, repr=False)
class RecallPolicy(Policy):
    """A network on `ValueInputs`, with outputs as in `NetworkPolicy` or in `ActorPolicy`."""

    inputs: ValueInputs
    network: Mlp
    head: Literal["softmax", "squashed", "actor"] = "softmax"

    def initial_state(self, episodes: int) -> History:
        return History.empty(self.spaces.actions, episodes)

    def restarted(self, state: PolicyState, episodes: Array) -> History:
        assert isinstance(state, History)
        keys = np.where(episodes, NO_KEY, state.keys)
        oldest = max(0, int((keys != NO_KEY).any(axis=1).argmax()) - 1)
        return History(keys[oldest:], state.actions[oldest:])

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, History]:
        assert isinstance(state, History)
        actions, values = self.spaces.actions, self.inputs.values(rows)
        keys = self.inputs.values.keys(values)
        outputs = self.network(self.inputs(rows, values, state.recall(actions, keys)))
        if self.head == "actor":
            codes = squashed(outputs)
        else:
            legal = self.spaces.mask_in(rows)
            codes = head_distribution(self.head, actions, outputs, legal).sample(rng)
        return codes, state.plus(keys, codes)
