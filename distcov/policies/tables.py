"""Policies that are tables over a finite observation space."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array, positions
from distcov.policies.policy import Policy
from distcov.spaces import Spaces
from distcov.spaces.distributions import (
    ActionDistribution,
    Categorical,
    Deterministic,
    epsilon_greedy,
)
from distcov.storable import storable


@storable("table")
@dataclass(frozen=True, eq=False, repr=False)
class TablePolicy(Policy):
    """Plays `actions[step, state]`, and uniformly past the last step of the table."""

    actions: Array

    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        if step >= len(self.actions):
            return self.spaces.uniform_distribution(rows)
        codes = self.actions[step, self.spaces.observations.indices(rows)]
        return Deterministic(self.spaces.actions, codes.astype(np.int64))


@storable("lookup")
@dataclass(frozen=True, eq=False, repr=False)
class LookupPolicy(Policy):
    """Plays `actions[i]` in the state numbered `states[i]`, and uniformly in all others."""

    states: Array
    actions: Array

    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        space = self.spaces.actions
        found = positions(self.states, self.spaces.observations.indices(rows))
        chosen = np.append(self.actions, 0)[found, None] == np.arange(space.width)
        listed = found[:, None] < len(self.states)
        return Categorical(space, np.where(listed, chosen, 1 / space.width))


@storable("ranking")
@dataclass(frozen=True, eq=False, repr=False)
class RankingPolicy(Policy):
    """Plays the legal action that ranks highest in a listed state, and uniformly in all others."""

    states: Array
    ranks: Array
    """(states, actions)"""

    @classmethod
    def of(cls, spaces: Spaces, states: Array, values: Array) -> "RankingPolicy":
        """Of equal values, the first ranks highest."""
        last = values.shape[1] - 1
        ranks = last - (-values).argsort(axis=1, kind="stable").argsort(axis=1)
        return cls(spaces, states, ranks.astype(np.min_scalar_type(last)))

    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        found = positions(self.states, self.spaces.observations.indices(rows))
        actions, listed = self.spaces.actions, found < len(self.states)
        table = self.spaces.uniform_distribution(rows).probabilities()
        legal = self.spaces.mask_in(rows[listed])
        table[listed] = epsilon_greedy(actions, self.ranks[found[listed]], legal).table
        return Categorical(actions, table)
