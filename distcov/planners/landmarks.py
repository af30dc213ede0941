"""Planning in a table over landmarks: by value iteration, or by any planner on its episodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.estimators.models import Simulator
from distcov.planners.planner import Goal, Plan, Planner
from distcov.policies import LandmarkPolicy, Policy
from distcov.policies.landmarks import MaskedLandmarkPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

LOOKAHEAD = 0.4
"""An exploring member's effective horizon 1 / (1 − γ), as a fraction of the true one."""
TEMPERATURE = 0.4
"""Of its softmax, in steps: an action that loses one step is e^2.5 times less likely."""
MOST_ITERATIONS = 1000
REWEIGHTINGS = 2
LEAST_LOGIT = -1e30


def action_values(
    table: LandmarkTable,
    rewards: Array,
    discount: float,
    steps: int,
    *,
    restarts: bool = False,
    hope: float = 1.0,
) -> Array:
    """Q after `steps` rounds of value iteration. Both it and `rewards` are (actions, cells).

    With `restarts`, the end of an episode is worth as much as the start of the next.
    A pair that was never legal has the value -inf. For `hope` see `expectiles`.
    """
    varying = np.zeros(0, np.int64)
    if table.spaces.mask:
        rewards = np.where(table.legality > 0, rewards, -np.inf)
        varying = np.flatnonzero((table.legality % 1).any(axis=0))
    values, start = np.zeros(table.shape[1] + 1), table.starts / table.starts.sum()
    for _ in range(min(steps, MOST_ITERATIONS)):
        action_values = expectiles(table.transitions, discount * values, hope).reshape(table.shape)
        action_values += rewards
        action_values.max(axis=0, out=values[:-1])
        if len(varying):
            values[varying] = _best_on_offer(action_values[:, varying], table.legality[:, varying])
        values[-1] = start @ values[:-1] if restarts else 0
    return action_values


def expectiles(transitions: Any, values: Array, hope: float) -> Array:
    """Each row's mean of `values`, in which an outcome above that mean counts `hope` times."""
    means, starts = transitions @ values, transitions.indptr[:-1]
    if hope == 1:
        return means
    outcomes, sizes = values[transitions.indices], np.diff(transitions.indptr)
    for _ in range(REWEIGHTINGS):
        weights = transitions.data * np.where(outcomes > means.repeat(sizes), hope, 1)
        means = np.add.reduceat(weights * outcomes, starts) / np.add.reduceat(weights, starts)
    return means


def _best_on_offer(values: Array, legality: Array) -> Array:
    """The mean of the best legal value, for cells whose visits differ in their masks.

    Each action is taken to be legal independently of the others, given that one is.
    """
    order, known = (-values).argsort(axis=0), np.isfinite(values)
    values, legality = (
        np.take_along_axis(np.where(known, each, 0), order, 0) for each in (values, legality)
    )
    taken = legality.copy()
    taken[1:] *= (1 - legality[:-1]).cumprod(axis=0)
    return (taken * values).sum(axis=0) / taken.sum(axis=0)


def visits_of(table: LandmarkTable, chances: Array, steps: int) -> Array:
    """(cells,): the expected visits in an episode of `steps` steps, by a policy's `chances`."""
    arrivals, here = table.transitions.T, table.starts / table.starts.sum()
    visits = np.zeros(len(here))
    for _ in range(min(steps, MOST_ITERATIONS)):
        visits += here
        here = (arrivals @ (chances * here).ravel())[:-1]
    return visits


def softmax_policy(table: LandmarkTable, logits: Array, randomness: float) -> LandmarkPolicy:
    if table.spaces.mask:
        logarithms = np.maximum(logits - logits.max(axis=0), LEAST_LOGIT).T.astype(np.float32, "C")
        return MaskedLandmarkPolicy(table.spaces, table.landmarks, logarithms, randomness)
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
    playable: Callable[[Policy], Policy] = lambda policy: policy
    """From the table's spaces to the environment's."""
    restarts: bool = True
    """See `action_values`."""

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        plan = self._in_table(goal, sampler, seed, memory)
        return replace(plan, policy=self.playable(plan.policy))

    def _in_table(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any) -> Plan:
        if self.planner.plays_episodes:
            return self.planner.plan(goal, Sampler(self.simulator(), sampler.horizon), seed, memory)
        reward = goal.reward
        assert isinstance(reward, TableReward)
        table, step_cost = reward.table, min(0.5, 1 / (LOOKAHEAD * sampler.horizon))
        values = action_values(
            table, reward.rewards, 1 - step_cost, sampler.horizon, restarts=self.restarts
        )
        best = values.max(axis=0)
        policy = softmax_policy(table, values / best / (TEMPERATURE * step_cost), self.randomness)
        return Plan(policy, {"return": float(np.average(best, weights=table.starts))})
