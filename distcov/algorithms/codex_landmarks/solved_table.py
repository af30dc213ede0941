"""The values of a reward in a table over landmarks, and what a policy takes from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.algorithms.codex_landmarks.planner import value_iteration
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy, SteadyPolicy
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.landmarks.cells import NearLandmarks
from distcov.models.landmarks.table import LandmarkTable
from distcov.models.reward_scale import without_penalties
from distcov.spaces import ActionSet

MAX_GAP = 4
"""The cap on the action gap that sets a cell's temperature, in one step's change of value.
Without it, a penalty would make the policy nearly uniform among the other actions."""
MAX_HOLDING_MOVE = 0.1
"""In steps: an action whose mean move is shorter can hold its place."""
ARRIVAL_WEIGHT = 0.05
"""The weight of `_on_arrival`. Without jitter, a pair that was lucky in its few tries would be
played for ever, just outside the place that pays."""
MIN_ROWS = 30
"""With fewer transitions, a prototype is played at the bounds unchecked."""


@dataclass(frozen=True)
class SolvedTable:
    table: LandmarkTable
    rewards: Array
    discount: float
    rounds: int
    action_values: Array
    """(actions, cells), after `rounds` of value iteration."""
    sample: Dataset | None
    """Some of the table's transitions, if actions are continuous."""
    holds: Array | None
    """(actions, cells): the pairs that can stay in their cell."""

    @classmethod
    def of(
        cls,
        table: LandmarkTable,
        rewards: Array,
        discount: float,
        rounds: int,
        expectile: float,
        sample: Dataset | None,
    ) -> "SolvedTable":
        holds = None
        if sample is not None:
            holds, rewards = (
                _holds(table, sample),
                rewards + ARRIVAL_WEIGHT * _on_arrival(table, sample),
            )
        values = value_iteration(table, rewards, discount, rounds, expectile=expectile, holds=holds)
        return cls(table, rewards, discount, rounds, values, sample, holds)

    @property
    def values(self) -> Array:
        return self.action_values.max(axis=0)

    @property
    def best_pairs(self) -> Array:
        """(cells,): flat indices."""
        cells = self.action_values.shape[1]
        return self.action_values.argmax(axis=0) * cells + np.arange(cells)

    @property
    def gaps(self) -> Array:
        """(actions, cells): 0 for a cell's best action, and 1 or more for its worst."""
        values, moves = self.values, self.table.transitions[self.best_pairs].tocoo()
        changes = np.abs(np.append(values, 0)[moves.col] - values[moves.row])
        one_step = np.bincount(moves.row, moves.data * changes, len(values))
        gaps = values - self.action_values
        widest = np.where(np.isfinite(gaps), gaps, 0).max(axis=0)
        widest = np.minimum(widest, np.maximum(MAX_GAP * one_step, 1e-12 * widest))
        return gaps / np.where(widest > 0, widest, 1)

    @property
    def resting(self) -> Array:
        """(cells,): whether earning the best action's reward for ever is as good as the plan."""
        ahead = (1 - self.discount**self.rounds) / (1 - self.discount)
        staying = ahead * self.rewards.ravel()[self.best_pairs]
        return staying >= self.values - 1e-9 * np.abs(self.values).max()

    def steady(self, policy: LandmarkPolicy, shares: Any = None) -> LandmarkPolicy:
        """`policy` without its jitter, if it has any.

        If the table's states split the policy's cells, `shares` (cells, states) is P(state | cell).
        """
        if self.sample is None:
            return policy
        values, resting = self.values, self.resting
        # Of equally good actions, one that stays is safest, and then the best known.
        merits = self.table.tries / (1 + self.table.tries) + (
            0 if self.holds is None else self.holds
        )
        merits = merits.T
        if shares is not None:
            values, resting, merits = shares @ values, shares @ resting > 0.5, shares @ merits
        codes = self._codes(self.sample)[(policy.odds + merits / 2).argmax(axis=1)]
        table = policy.spaces, policy.landmarks, policy.odds
        return SteadyPolicy(*table, codes=codes, values=values, resting=resting)

    def _codes(self, data: Dataset) -> Array:
        """Each prototype at the bounds, unless the data shows that less of it does better.

        The transitions of the best pairs are split into thirds by how far out their actions lie.
        """
        table = self.table
        pairs = table.pairs(data.observations, data.actions)
        later = self.values[table.cells(data.next_observations)] * ~data.terminated
        gains = data.rewards + self.discount * later - self.action_values.ravel()[pairs]
        columns = np.where(np.isin(pairs, self.best_pairs), pairs // table.shape[1], -1)
        codes = np.sign(ActionSet(table.spaces.actions).prototypes)
        for column, signs in enumerate(codes):
            if signs.any() and (own := columns == column).sum() >= MIN_ROWS:
                reach = data.actions[own] @ signs / np.count_nonzero(signs)
                thirds = np.array_split(reach.argsort(), 3)
                means = np.array([gains[own][third].mean() for third in thirds])
                if means.max() - means[-1] > 2 * gains[own].std() * np.sqrt(6 / own.sum()):
                    signs *= reach[thirds[means.argmax()]].mean()
        return codes


def _on_arrival(table: LandmarkTable, data: Dataset) -> Array:
    """(actions, cells): the mean reward of all steps into the cells that each pair leads to."""
    data = without_penalties(data)
    cells = np.where(data.terminated, table.shape[1], table.cells(data.next_observations))
    sums, counts = (np.bincount(cells, each, table.shape[1] + 1) for each in (data.rewards, None))
    means = (sums + data.rewards.mean()) / (counts + 1)
    return (table.transitions @ means).reshape(table.shape)


def _holds(table: LandmarkTable, data: Dataset) -> Array | None:
    """(actions, cells): the pairs that stay put when played at the bounds and without jitter.

    The data has jitter. A linear regression of the move on the action removes its effect.
    """
    if not isinstance(table.landmarks, NearLandmarks):
        return None
    encoder, actions = table.landmarks.encoder, ActionSet(table.spaces.actions)
    pairs = table.pairs(data.observations, data.actions)
    counts = np.bincount(pairs, minlength=table.tries.size)

    def means(rows: Array) -> Array:
        sums = np.column_stack([np.bincount(pairs, each, len(counts)) for each in rows.T])
        return sums / counts.clip(1)[:, None]

    moves = encoder(data.next_observations) - encoder(data.observations)
    offsets = data.actions - np.sign(actions.prototypes)[actions.columns(data.actions)]
    effect = np.linalg.lstsq(offsets - means(offsets)[pairs], moves, rcond=None)[0]
    is_still = np.linalg.norm(means(moves - offsets @ effect), axis=1) < MAX_HOLDING_MOVE
    is_safe = np.bincount(pairs, data.terminated, len(counts)) == 0
    return (is_still & is_safe & (counts > 1)).reshape(table.shape)
