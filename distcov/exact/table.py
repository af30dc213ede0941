"""One step of a finite MDP, stored sparsely as the list of its outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array, positions
from distcov.errors import InputError

MAX_PAIRS = 10**7
MAX_OUTCOMES = 5 * 10**7
TOLERANCE = 1e-6
"""How far from 1 a distribution may sum before it is normalised. Loose enough for float32."""


@dataclass(frozen=True, eq=False)
class TransitionTable:
    """Each array has one entry for each outcome, in the order of `pairs`. Build it with `of`."""

    states: int
    actions: int
    pairs: Array
    """state × actions + action"""
    next_states: Array
    probabilities: Array
    ends: Array
    """Whether the outcome ends the episode, so that its next state is not visited."""
    rewards: Array

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        pairs: Any,
        next_states: Any,
        probabilities: Any,
        ends: Any = False,
        rewards: Any = 0.0,
    ) -> "TransitionTable":
        """Check and sort the outcomes of an MDP of `shape` (states, actions). They may repeat."""
        states, actions = shape
        check_size(states * actions, np.size(pairs))
        probabilities = numbers(probabilities, "the transitions")
        rewards = numbers(rewards, "the rewards")
        pairs, next_states = np.asarray(pairs, np.int64), np.asarray(next_states, np.int64)
        if not pairs.shape == next_states.shape == probabilities.shape == (pairs.size,):
            raise InputError("pairs, next states and probabilities must be lists of one length")
        for name, values, count in (
            ("pair", pairs, states * actions),
            ("next state", next_states, states),
        ):
            if (outside := values[(values < 0) | (values >= count)]).size:
                raise InputError(f"a transition has the {name} {outside[0]}, of only {count}")

        def row(pair: int) -> str:
            return f"the transitions from state {pair // actions} by action {pair % actions}"

        if (negative := pairs[probabilities < 0]).size:
            raise InputError(f"{row(negative[0])} hold a negative probability")
        sums = np.bincount(pairs, probabilities, minlength=states * actions)
        if (wrong := np.flatnonzero(np.abs(sums - 1) > TOLERANCE)).size:
            raise InputError(f"{row(wrong[0])} sum to {sums[wrong[0]]:.9g}, and must sum to 1")

        order = np.argsort(pairs * states + next_states, kind="stable")
        order = order[probabilities[order] > 0]
        columns = pairs, next_states, probabilities / sums[pairs], np.asarray(ends, bool), rewards
        return cls(states, actions, *(np.broadcast_to(c, pairs.shape)[order] for c in columns))

    def expected(self, values: Array) -> Array:
        """(states, actions): the mean of `values`, which has one entry for each outcome."""
        return np.bincount(self.pairs, self.probabilities * values).reshape(-1, self.actions)

    def push(self, occupancy: Array) -> Array:
        """(states,): the state occupancy one step after `occupancy` (states, actions)."""
        mass = occupancy.ravel()[self.pairs] * self.probabilities * ~self.ends
        return np.bincount(self.next_states, mass, minlength=self.states)

    def draw(self, pairs: Array, rng: np.random.Generator) -> Array:
        """Sample an outcome's index for each of `pairs`."""
        first, after = self.pairs.searchsorted(pairs), self.pairs.searchsorted(pairs, "right")
        drawn = self._cumulative.searchsorted(pairs + rng.random(len(pairs)), "right")
        return drawn.clip(first, after - 1)

    def onward(self, pairs: Array, next_states: Array) -> Array:
        """P(x′ | x, a), counting only the outcomes that do not end the episode."""
        keys, totals = self._onward
        return totals[positions(keys, pairs * self.states + next_states)]

    @cached_property
    def arrivals(self) -> Array:
        """`onward` for each outcome, and 0 for those that end the episode."""
        return self.onward(self.pairs, self.next_states) * ~self.ends

    @cached_property
    def _cumulative(self) -> Array:
        return self.probabilities.cumsum()

    @cached_property
    def _onward(self) -> tuple[Array, Array]:
        """The distinct (pair, next state) keys and their probabilities, then a 0 for all others."""
        keys, where = np.unique(self.pairs * self.states + self.next_states, return_inverse=True)
        return keys, np.bincount(where, self.probabilities * ~self.ends, len(keys) + 1)


class Moves(NamedTuple):
    """The outcomes that do not end the episode, of all steps, as compressed sparse rows."""

    layers: Array
    """The row of `offsets` for each step. The last holds for all later steps."""
    offsets: Array
    """(distinct tables, pairs + 1). Unsigned, like `targets`, so that Numba adds no sign test."""
    targets: Array
    probabilities: Array

    @classmethod
    def of(cls, tables: Sequence[TransitionTable]) -> "Moves":
        layers = {table: layer for layer, table in enumerate(dict.fromkeys(tables))}
        count = tables[0].states * tables[0].actions
        check_size(count * len(layers), sum(len(table.pairs) for table in layers))
        rows = np.concatenate([n * count + t.pairs[~t.ends] for t, n in layers.items()])
        edges = np.arange(len(layers))[:, None] * count + np.arange(count + 1)
        return cls(
            np.array([layers[table] for table in tables]),
            np.searchsorted(rows, edges).astype(np.uint32),
            np.concatenate([t.next_states[~t.ends] for t in layers]).astype(np.uint32),
            np.concatenate([t.probabilities[~t.ends] for t in layers]),
        )


def check_size(pairs: int, outcomes: int) -> None:
    for what, count, limit in (
        ("state-action pairs", pairs, MAX_PAIRS),
        ("possible transitions", outcomes, MAX_OUTCOMES),
    ):
        if count > limit:
            raise InputError(f"the MDP has {count:,} {what}, and the limit is {limit:,}")


def numbers(values: Any, what: str, shape: tuple[int, ...] | None = None) -> Array:
    """`values` as finite floats, of `shape` if one is given. `what` names them in errors."""
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, in rows of one length") from None
    if not np.isfinite(array).all():
        raise InputError(f"there is NaN or infinity in {what}")
    if shape is not None and array.shape != shape:
        raise InputError(f"{what} must have the shape {shape}, not {array.shape}")
    return array


def distribution(values: Any, what: str, shape: tuple[int, ...], *, rows: bool = False) -> Array:
    """`values` as a distribution of `shape`, or with `rows` as distributions over the last axis."""
    array = numbers(values, what, shape)
    if (array < 0).any():
        raise InputError(f"there is a negative probability in {what}")
    sums = array.sum(axis=-1 if rows else None, keepdims=True)
    if (wrong := sums[np.abs(sums - 1) > TOLERANCE]).size:
        subject = f"each row of {what}" if rows else what
        raise InputError(f"{subject} must sum to 1, not {wrong[0]:.9g}")
    return array / sums
