"""Planning in a table over landmarks: by value iteration, or by any planner on its episodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.estimators.models import Simulator
from distcov.planners.planner import Goal, Plan, Planner
from distcov.policies import LandmarkPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

LOOKAHEAD = 0.4
"""An exploring member's effective horizon 1 / (1 − γ), as a fraction of the true one."""
TEMPERATURE = 0.4
"""Of its softmax, in steps: an action that loses one step is e^2.5 times less likely."""
MOST_ITERATIONS = 1000


def action_values(
    table: LandmarkTable, rewards: Array, discount: float, steps: int, *, restarts: bool = False
) -> Array:
    """Q after `steps` rounds of value iteration. Both it and `rewards` are (actions, cells).

    With `restarts`, the end of an episode is worth as much as the start of the next.
    """
    values, start = np.zeros(table.shape[1] + 1), table.starts / table.starts.sum()
    for _ in range(min(steps, MOST_ITERATIONS)):
        action_values = (table.transitions @ (discount * values)).reshape(table.shape)
        action_values += rewards
        action_values.max(axis=0, out=values[:-1])
        values[-1] = start @ values[:-1] if restarts else 0
    return action_values


def softmax_policy(table: LandmarkTable, logits: Array, randomness: float) -> LandmarkPolicy:
    odds = np.rint(255 * np.exp(logits - logits.max(axis=0))).T.astype(np.uint8, order="C")
    return LandmarkPolicy(table.spaces, table.landmarks, odds, randomness)


@dataclass(frozen=True)
class TableReward:
    """A positive reward for each pair of a table."""

    table: LandmarkTable
    rewards: Array

    def __call__(self, transitions: Transitions) -> Array:
        return self.rewards.take(self.table.pairs(transitions.observations, transitions.actions))


@dataclass(frozen=True)
class InTable(Planner):
    """Plans for a `TableReward` in its table, and takes no step from the environment."""

    planner: Planner
    """Trains in `simulator()` if it learns from episodes. Otherwise value iteration plans."""
    simulator: Callable[[], Simulator]
    randomness: float

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        if self.planner.plays_episodes:
            return self.planner.plan(goal, Sampler(self.simulator(), sampler.horizon), seed, memory)
        reward = goal.reward
        assert isinstance(reward, TableReward)
        table, step_cost = reward.table, min(0.5, 1 / (LOOKAHEAD * sampler.horizon))
        values = action_values(table, reward.rewards, 1 - step_cost, sampler.horizon, restarts=True)
        best = values.max(axis=0)
        policy = softmax_policy(table, values / best / (TEMPERATURE * step_cost), self.randomness)
        return Plan(policy, {"return": float(np.average(best, weights=table.starts))})
