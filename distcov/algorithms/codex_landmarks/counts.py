"""Landmarks that grow with the data, and a table of their moves. See docs/guides/mazes.md.

Observations that repeat are their own landmarks.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy
from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.models.landmarks.cells import ExactLandmarks
from distcov.models.landmarks.placement import most_landmarks, place_landmarks, repeat_exactly
from distcov.models.landmarks.table import LandmarkTable, visits_of
from distcov.models.representation import Context, Representation
from distcov.policies import Policy
from distcov.seeds import Seed
from distcov.storable import storable

REFIT_GROWTH = 1.4
"""Landmarks are placed anew whenever the data has grown this much, so the total cost is linear."""


@dataclass(frozen=True)
class TableReward:
    """A positive reward for each pair of a table."""

    table: LandmarkTable
    rewards: Array

    def __call__(self, transitions: Transitions) -> Array:
        return self.rewards.take(self.table.pairs(transitions.observations, transitions.actions))


def optimistic_visits(tries: Array, expected: Array | float = 0.0) -> Array:
    """(actions, cells): the visits to each pair's cell, plus those still `expected`.

    For an untried pair this is capped at the number of actions, so its reward stays high. The table
    keeps such a pair in its cell, where it earns that reward at every step.
    """
    visits = tries.sum(axis=0) + expected
    return np.where(tries > 0, visits, np.minimum(visits, len(tries)))


@storable("landmark_counts")
@dataclass(frozen=True, eq=False)
class LandmarkCounts(Representation):
    table: LandmarkTable
    fitted_steps: int
    """The steps that the run had taken when the landmarks were placed."""
    cells_in_data: Array | None = None
    """The keys of the run's own cells that were visited. Only reported."""
    expected: Array | float = 0.0
    """(cells,): the predicted visits of members that are planned, but have not played yet."""

    @classmethod
    def of(cls, context: Context, seed: Seed) -> "LandmarkCounts":
        keys = [context.cells.keys(part.observations) for part in context.experience.datasets()]
        return _with_new_landmarks(context, seed, None, np.unique(np.concatenate(keys)))

    def plus(self, parts: Iterable[Dataset], context: Context) -> Self:
        table, cells = self.table, self.cells_in_data
        for part in parts:
            table = table.plus(self.in_table(part))
            if cells is not None:
                cells = np.union1d(cells, context.cells.keys(part.observations))
        return replace(self, table=table, cells_in_data=cells)

    def refitted(self, context: Context, seed: Seed, spent: float) -> Representation:
        if spent < 1 and self.is_outgrown(context.steps_taken()):
            return _with_new_landmarks(context, seed, self.table, self.cells_in_data)
        return self

    def expecting(self, policy: Policy, context: Context) -> Self:
        """Add a policy's predicted visits, unless the landmarks have changed since its plan."""
        table = self.table
        if not (isinstance(policy, LandmarkPolicy) and policy.has_cells_of(table)):
            return self
        visits = visits_of(table, policy.chances_in(table), context.experience.ledger.horizon)
        return replace(self, expected=self.expected + visits * context.member_steps / visits.sum())

    def reward(self, formula: Callable[[Array], Array]) -> TableReward:
        return TableReward(self.table, formula(optimistic_visits(self.table.tries, self.expected)))

    @property
    def figures(self) -> dict[str, int]:
        cells = {} if self.cells_in_data is None else {"cells_in_data": len(self.cells_in_data)}
        return {**cells, "landmarks": self.table.shape[1]}

    def is_outgrown(self, steps: int) -> bool:
        """Whether a run that has taken `steps` steps calls for new landmarks."""
        table = self.table
        if isinstance(table.landmarks, ExactLandmarks):
            return not repeat_exactly(table.spaces, table.shape[1], steps)
        crowded = sum(map(len, table.landmarks.blocks)) > 2 * most_landmarks(table.spaces, steps)
        return crowded or steps > REFIT_GROWTH * self.fitted_steps

    def in_table(self, data: Dataset) -> Dataset:
        """Convert episodes from the environment's spaces to the table's."""
        return data

    def playable(self, policy: Policy) -> Policy:
        """Convert a policy from the table's spaces to the environment's."""
        return policy


def _with_new_landmarks(
    context: Context, seed: Seed, before: LandmarkTable | None, cells: Array | None
) -> LandmarkCounts:
    spaces, parts, steps = context.spaces, context.experience.datasets, context.experience.steps
    landmarks = place_landmarks(parts, spaces, steps, seed, before.landmarks if before else None)
    return LandmarkCounts(
        LandmarkTable.of(spaces, landmarks, parts()), context.steps_taken(), cells
    )
