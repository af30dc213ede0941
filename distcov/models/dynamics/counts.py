"""Counting the transitions of a finite observation space, which all finite models start from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import InputError
from distcov.spaces import Spaces

MAX_TABLE = 2 * 10**7
"""The most steps × states × actions for which a table is kept."""
JUDGED_ROWS = 10**6
"""Rows used to test whether steps differ. The test sorts them, so they are capped."""


def table_shape(spaces: Spaces) -> tuple[int, int]:
    """(states, actions), of spaces that `require_table` has passed."""
    assert spaces.observations.states
    assert spaces.actions.count
    return spaces.observations.states, spaces.actions.count


def fits_table(spaces: Spaces, horizon: int) -> bool:
    states, actions = spaces.observations.states, spaces.actions.count
    return bool(states and actions and horizon * states * actions <= MAX_TABLE)


def require_table(who: str, spaces: Spaces, horizon: int) -> None:
    if not spaces.observations.bare.columns.whole.all():
        raise InputError(f"{who} needs a finite set of observations, and these are continuous.")
    actions = spaces.actions.require_finite(who)
    if not fits_table(spaces, horizon):
        states = spaces.observations.states
        raise InputError(
            f"{who} would need a table of {horizon:,} steps × "
            f"{f'{states:,}' if states else 'countless'} states × {actions:,} actions, "
            f"and the limit is {MAX_TABLE:,} entries."
        )


def pairs_of(data: Dataset) -> Array:
    """state × actions + action, for each row."""
    states = data.spaces.observations.indices(data.observations)
    return states * table_shape(data.spaces)[1] + data.actions


def outcomes_of(data: Dataset) -> Array:
    """The next state of each row. Ending the episode is one more outcome, after all the states."""
    next_states = data.spaces.observations.indices(data.next_observations)
    return np.where(data.terminated, table_shape(data.spaces)[0], next_states)


def start_of(data: Dataset) -> Array:
    """(states,): the share of the episodes that began in each state."""
    firsts = data.spaces.observations.indices(data.observations[data.steps == 0])
    return np.bincount(firsts, minlength=table_shape(data.spaces)[0]) / len(firsts)


def pair_means(data: Dataset, values: Array) -> Array:
    """(states, actions): the mean of `values` over each pair's rows. NaN where there are none."""
    (states, actions), pairs = table_shape(data.spaces), pairs_of(data)
    sums = np.bincount(pairs, values, states * actions)
    with np.errstate(invalid="ignore"):
        return (sums / np.bincount(pairs, minlength=len(sums))).reshape(states, actions)


@dataclass(frozen=True)
class Counts:
    """Each distinct (pair, outcome) of some data, and how often it came up."""

    pairs: Array
    outcomes: Array
    counts: Array

    @classmethod
    def of(cls, data: Dataset) -> "Counts":
        width = table_shape(data.spaces)[0] + 1
        keys, counts = np.unique(pairs_of(data) * width + outcomes_of(data), return_counts=True)
        return cls(keys // width, keys % width, counts)

    @property
    def deterministic(self) -> bool:
        """Whether no pair has shown two outcomes."""
        return bool(np.diff(self.pairs).all())

    @cached_property
    def frequencies(self) -> Array:
        """The empirical probability of each outcome, given its pair."""
        return self.counts / np.bincount(self.pairs, self.counts)[self.pairs]


def dynamics_vary(data: Dataset) -> bool:
    """Whether a pair's outcome depends on the step, so that steps must be counted apart."""
    data = data[:JUDGED_ROWS]
    outcomes, width = outcomes_of(data), table_shape(data.spaces)[0] + 1

    def errors(groups: Array, sizes: Array) -> Array:  # of one-hot outcomes: the Brier score
        keys = groups * width + outcomes
        _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
        shares = counts[kinds] / sizes
        return 1 - 2 * shares + np.bincount(groups, shares)[groups] / sizes

    return _steps_predict_better(data, errors)


def rewards_vary(data: Dataset) -> bool:
    """Whether a pair's mean reward depends on the step."""
    data = data[:JUDGED_ROWS]
    rewards = data.rewards / (np.abs(data.rewards).max() or 1)

    def errors(groups: Array, sizes: Array) -> Array:
        return (rewards - np.bincount(groups, rewards)[groups] / sizes) ** 2

    return _steps_predict_better(data, errors)


def _steps_predict_better(data: Dataset, errors: Callable[[Array, Array], Array]) -> bool:
    """Whether means for each (pair, step) have less leave-one-out error than those for each pair.

    `errors` gives each row's squared distance from the mean of its group, which has `sizes` rows.
    Without the row itself in that mean, the distance is n / (n − 1) times as large.
    """
    pairs = pairs_of(data)
    groupings = pairs, pairs * data.horizon + data.steps
    sizes = [np.bincount(groups)[groups] for groups in groupings]
    judged = sizes[1] > 1
    pooled, apart = (
        errors(groups, n)[judged] @ (n[judged] / (n[judged] - 1)) ** 2
        for groups, n in zip(groupings, sizes, strict=True)
    )
    return bool(apart < pooled - 1e-6)
