"""A policy for one step that lists only the states it has seen."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.policies.encoding import storable
from distcov.policies.policy import Policy, one_hot


def positions(known: Array, keys: Array) -> Array:
    """Where each of `keys` is in the sorted array `known`, or `len(known)` if it is not there."""
    found = known.searchsorted(keys)
    return np.where(np.append(known, -1)[found] == keys, found, len(known))


@storable("lookup")
@dataclass(frozen=True, eq=False, repr=False)
class LookupPolicy(Policy):
    """Plays `actions[i]` in the state numbered `states[i]`, and uniformly in all others."""

    states: Array
    actions: Array

    def distribution(self, rows: Array, step: int) -> Array:
        found = positions(self.states, self.spaces.observations.indices(rows))
        sure = one_hot(np.append(self.actions, 0)[found], self.spaces)
        return np.where(found[:, None] < len(self.states), sure, 1 / sure.shape[1])
