"""Policies that are tables over landmarks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array, softmax
from distcov.models.landmarks.cells import Landmarks
from distcov.models.landmarks.table import LandmarkTable
from distcov.policies.policy import Policy, State, UniformPolicy, draw
from distcov.spaces import ActionSet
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

    def distribution(self, rows: Array, step: int) -> Array:
        odds = self._look_up(rows)
        uniform = self.randomness / odds.shape[1]
        return (1 - self.randomness) * odds / odds.sum(axis=1, keepdims=True) + uniform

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

    @property
    def _has_prototypes(self) -> bool:
        return True

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self._actions.codes(draw(self.distribution(rows, step), rng), rng)

    @cached_property
    def _actions(self) -> ActionSet:
        return ActionSet(self.spaces.actions)


@storable("masked_landmark_policy")
@dataclass(frozen=True, eq=False, repr=False)
class MaskedLandmarkPolicy(LandmarkPolicy):
    """Its `odds` are finite logarithms, which still rank the others if the best is illegal."""

    def distribution(self, rows: Array, step: int) -> Array:
        chances = softmax(self.spaces.legal_only(self._look_up(rows), rows))
        uniform = UniformPolicy(self.spaces).distribution(rows, step)
        return (1 - self.randomness) * chances + self.randomness * uniform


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
