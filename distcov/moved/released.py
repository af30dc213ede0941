"""Names of earlier releases whose successors take other arguments."""

from typing import Any

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.downstream.images import embedded_rewards
from distcov.estimators.landmarks.images import EmbeddedTable
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.objectives.counts import linf_reward
from distcov.planners import reward_table as tables
from distcov.planners.landmarks import row_expectiles, value_iteration
from distcov.representations.landmarks import optimistic_visits


def exploration_reward(tries: Array) -> Array:
    return linf_reward(optimistic_visits(tries), 1.0, 1.0)


def expectiles(transitions: Any, values: Array, hope: float) -> Array:
    return row_expectiles(transitions, values, hope / (1 + hope))


def action_values(
    table: LandmarkTable,
    rewards: Array,
    discount: float,
    steps: int,
    *,
    restarts: bool = False,
    hope: float = 1.0,
) -> Array:
    expectile = hope / (1 + hope)
    return value_iteration(table, rewards, discount, steps, restarts=restarts, expectile=expectile)


class RewardTable(tables.RewardTable):
    doubt = tables.RewardTable.unfit_because

    def regrets(self, discount: float | None, hope: float = 1.0) -> Array:
        return self.relative_gaps(discount, hope / (1 + hope))


def reward_table(found: EmbeddedTable, data: list[Dataset]) -> RewardTable:
    return RewardTable(**vars(embedded_rewards(found, data)))
