"""Policies that are tables over landmarks."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.models.landmarks.cells import Landmarks
from distcov.models.landmarks.table import LandmarkTable
from distcov.policies.policy import Policy, PolicyState
from distcov.spaces import ActionSet
from distcov.spaces.distributions import Categorical, Softmax
from distcov.storable import storable

PATIENCE = 4
"""Steps without progress, after which a `SteadyPolicy` counts as stuck."""


@storable("landmark_policy")
@dataclass(frozen=True, eq=False, repr=False)
class LandmarkPolicy(Policy):
    """A table on landmarks and an `ActionSet`. It acts uniformly outside the table."""

    landmarks: Landmarks
    odds: Array
    """(cells, actions) uint8: each action's probability, up to a factor."""
    randomness: float = 0.0
    """How often it takes a uniform action instead."""

    def distribution(self, rows: Array, step: int) -> Categorical:
        odds = self._look_up(rows)
        own = (1 - self.randomness) * odds / odds.sum(axis=1, keepdims=True)
        return Categorical(self.spaces.actions, own + self.randomness / odds.shape[1])

    def has_cells_of(self, table: LandmarkTable) -> bool:
        """Whether the table's landmarks grew from these, so that cells keep their numbers."""
        firsts = self.landmarks.blocks[0], table.landmarks.blocks[0]
        return len(self.odds) <= table.shape[1] and np.array_equal(*firsts)

    def chances_in(self, table: LandmarkTable) -> Array:
        """(actions, cells): its probabilities, in a table that `has_cells_of` accepts."""
        odds = np.ones(table.shape)
        odds[:, : len(self.odds)] = np.exp(self.odds.T) if self.spaces.mask else self.odds.T
        uniform = table.legality / table.legality.sum(axis=0)
        return (1 - self.randomness) * odds / odds.sum(axis=0) + self.randomness * uniform

    def _look_up(self, rows: Array) -> Array:
        cells = self.landmarks.cells(self.spaces.observations.strip(rows))
        return np.where(cells[:, None] < len(self.odds), self.odds.take(cells, 0, mode="clip"), 1)


@storable("masked_landmark_policy")
@dataclass(frozen=True, eq=False, repr=False)
class MaskedLandmarkPolicy(LandmarkPolicy):
    """Its `odds` are finite logarithms, which still rank the others if the best is illegal."""

    def distribution(self, rows: Array, step: int) -> Categorical:
        actions, uniform = self.spaces.actions, self.spaces.uniform_distribution(rows)
        own = Softmax(actions, self._look_up(rows), uniform.legal).probabilities()
        mixed = (1 - self.randomness) * own + self.randomness * uniform.probabilities()
        return Categorical(actions, mixed)


@storable("phased_policy")
@dataclass(frozen=True, eq=False, repr=False)
class PhasedPolicy(Policy):
    """A best response, whose actions change in the course of an episode.

    It acts uniformly outside its table, past the horizon, and where its action is illegal.
    """

    landmarks: Landmarks
    actions: Array
    """(phases, cells): columns of the `ActionSet`. Phases are equal parts of the horizon."""
    horizon: int

    def distribution(self, rows: Array, step: int) -> Categorical:
        phases, count = len(self.actions), ActionSet(self.spaces.actions).count
        chances = np.full((len(rows), count), 1 / count)
        if step < self.horizon:
            cells = self.landmarks.cells(self.spaces.observations.strip(rows))
            known = cells < self.actions.shape[1]
            chosen = self.actions[step * phases // self.horizon, cells[known]]
            chances[known] = chosen[:, None] == np.arange(count)
        return Categorical(self.spaces.actions, chances)


@storable("steady_landmark_policy")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyPolicy(LandmarkPolicy):
    """Plays one action in each cell.

    States differ within a cell, so that action may push against a corner forever. While it is
    stuck, it draws a prototype by the odds and adds jitter. Its memory of an episode is the highest
    value that it has reached, and the steps since then.
    """

    codes: Array
    """(cells, size)"""
    values: Array
    """(cells,)"""
    resting: Array
    """(cells,): true where staying in the cell is optimal, which counts as progress."""

    def initial_state(self, episodes: int) -> PolicyState:
        return np.tile([-np.inf, 0], (episodes, 1))

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, PolicyState]:
        assert isinstance(state, np.ndarray)
        (best, waited), cells = state.T, self.landmarks.cells(self.spaces.observations.strip(rows))
        known, cells = cells < len(self.odds), cells.clip(max=len(self.odds) - 1)
        advanced = known & (self.resting[cells] | (self.values[cells] > best))
        best, waited = np.where(advanced, self.values[cells], best), ~advanced * (waited + 1)
        codes = self.codes[cells]
        if (stuck := ~known | (waited >= PATIENCE)).any():
            codes[stuck] = self.distribution(rows[stuck], step).sample(rng)
        return codes, np.column_stack([best, waited])
