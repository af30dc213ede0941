"""A plan on landmarks for continuous actions, which adds noise only where it is stuck."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.policies.landmarks import LandmarkPolicy
from distcov.policies.policy import State
from distcov.storable import storable

PATIENCE = 4
"""Steps without progress, after which the policy counts as stuck."""


@storable("steady_landmark_policy")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyPolicy(LandmarkPolicy):
    """Plays one action in each cell.

    The observations of one cell differ, so that may push against a corner for good. While it is
    stuck, it draws a prototype by the odds and adds jitter. Its memory of an episode is the highest
    value that it has reached, and the steps since then.
    """

    codes: Array
    """(cells, size)"""
    values: Array
    """(cells,)"""
    resting: Array
    """(cells,): where staying is as good as the plan gets."""

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self.choose_with_state(rows, step, rng, self.initial_state(len(rows)))[0]

    def initial_state(self, episodes: int) -> State:
        return np.tile([-np.inf, 0], (episodes, 1))

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: State
    ) -> tuple[Array, State]:
        (best, waited), cells = state.T, self.landmarks.cells(self.spaces.observations.strip(rows))
        known, cells = cells < len(self.odds), cells.clip(max=len(self.odds) - 1)
        advanced = known & (self.resting[cells] | (self.values[cells] > best))
        best, waited = np.where(advanced, self.values[cells], best), ~advanced * (waited + 1)
        codes = self.codes[cells]
        if (stuck := ~known | (waited >= PATIENCE)).any():
            codes[stuck] = super().choose(rows[stuck], step, rng)
        return codes, np.column_stack([best, waited])
