"""A policy for one step that lists only the states it has seen."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array, positions
from distcov.policies.policy import Policy, one_hot
from distcov.storable import storable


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
