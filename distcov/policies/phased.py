"""A best response in a table over landmarks, whose actions change in the course of an episode."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.policies.landmarks import Landmarks
from distcov.policies.policy import Policy, draw
from distcov.spaces import ActionSet
from distcov.storable import storable


@storable("phased_policy")
@dataclass(frozen=True, eq=False, repr=False)
class PhasedPolicy(Policy):
    """Acts uniformly outside its table, past the horizon, and where its action is illegal."""

    landmarks: Landmarks
    actions: Array
    """(phases, cells): columns of the `ActionSet`. Phases are equal parts of the horizon."""
    horizon: int

    def distribution(self, rows: Array, step: int) -> Array:
        phases, count = len(self.actions), ActionSet(self.spaces.actions).count
        chances = np.full((len(rows), count), 1 / count)
        if step < self.horizon:
            cells = self.landmarks.cells(self.spaces.observations.strip(rows))
            known = cells < self.actions.shape[1]
            chosen = self.actions[step * phases // self.horizon, cells[known]]
            chances[known] = chosen[:, None] == np.arange(count)
        return chances

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return ActionSet(self.spaces.actions).codes(draw(self.distribution(rows, step), rng), rng)

    @property
    def _has_prototypes(self) -> bool:
        return True
