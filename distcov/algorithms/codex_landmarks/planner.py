"""Planning in a table over landmarks: by value iteration, or by any planner on its episodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distcov.algorithms.codex_landmarks.counts import LandmarkCounts, TableReward
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy, MaskedLandmarkPolicy
from distcov.algorithms.codex_landmarks.simulation import simulator_of
from distcov.arrays import Array
from distcov.data import Experience
from distcov.models.dynamics import Simulator
from distcov.models.landmarks.table import MAX_ITERATIONS, LandmarkTable
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest
from distcov.policies import Policy
from distcov.progress import tracked
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

LOOKAHEAD = 0.4
"""An exploring member's effective horizon 1 / (1 − γ), as a fraction of the true one."""
TEMPERATURE = 0.4
"""A member's softmax temperature, in steps: losing one step makes an action e^2.5 times rarer."""
RANDOMNESS, RANDOM_STEPS = 0.1, 10
"""The probability of a uniform action. Where most episodes terminate, it is lowered to give at most
`RANDOM_STEPS` of them in an episode."""
REWEIGHTINGS = 2
MIN_LOGIT = -1e30


def value_iteration(
    table: LandmarkTable,
    rewards: Array,
    discount: float,
    steps: int,
    *,
    restarts: bool = False,
    expectile: float = 0.5,
    holds: Array | None = None,
) -> Array:
    """Q after `steps` rounds of value iteration. Both it and `rewards` are (actions, cells).

    With `restarts`, the end of an episode is worth as much as the start of the next.
    A pair that was never legal has the value -inf. An `expectile` below 0.5 values each step
    by less than its mean outcome. The pairs that `holds` marks may also stay in their cell.
    """
    varying = np.zeros(0, np.int64)
    if table.spaces.mask:
        rewards = np.where(table.legality > 0, rewards, -np.inf)
        varying = np.flatnonzero((table.legality % 1).any(axis=0))
    values, start = np.zeros(table.shape[1] + 1), table.starts / table.starts.sum()
    for _ in tracked(range(min(steps, MAX_ITERATIONS)), "backup"):
        ahead = row_expectiles(table.transitions, discount * values, expectile)
        action_values = ahead.reshape(table.shape)
        if holds is not None:
            np.maximum(action_values, discount * values[:-1], out=action_values, where=holds)
        action_values += rewards
        action_values.max(axis=0, out=values[:-1])
        if len(varying):
            values[varying] = _best_on_offer(action_values[:, varying], table.legality[:, varying])
        values[-1] = start @ values[:-1] if restarts else 0
    return action_values


def row_expectiles(transitions: Any, values: Array, expectile: float) -> Array:
    """The `expectile` of `values` under each row's distribution, by reweighted means."""
    means, starts = transitions @ values, transitions.indptr[:-1]
    if expectile == 0.5:
        return means
    outcomes, sizes = values[transitions.indices], np.diff(transitions.indptr)
    for _ in range(REWEIGHTINGS):
        above = outcomes > means.repeat(sizes)
        weights = transitions.data * np.where(above, expectile, 1 - expectile)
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


def softmax_policy(table: LandmarkTable, logits: Array, randomness: float) -> LandmarkPolicy:
    if table.spaces.mask:
        logarithms = np.maximum(logits - logits.max(axis=0), MIN_LOGIT).T.astype(np.float32, "C")
        return MaskedLandmarkPolicy(table.spaces, table.landmarks, logarithms, randomness)
    odds = np.rint(255 * np.exp(logits - logits.max(axis=0))).T.astype(np.uint8, order="C")
    return LandmarkPolicy(table.spaces, table.landmarks, odds, randomness)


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
    """See `value_iteration`."""

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        plan = self._in_table(request, sampler, seed, memory)
        return replace(plan, policy=self.playable(plan.policy))

    def _in_table(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory
    ) -> Plan:
        if self.planner.plays_episodes:
            return self.planner.plan(
                request, Sampler(self.simulator(), sampler.horizon), seed, memory
            )
        reward = request.reward
        assert isinstance(reward, TableReward)
        table, step_cost = reward.table, min(0.5, 1 / (LOOKAHEAD * sampler.horizon))
        values = value_iteration(
            table, reward.rewards, 1 - step_cost, sampler.horizon, restarts=self.restarts
        )
        best = values.max(axis=0)
        policy = softmax_policy(table, values / best / (TEMPERATURE * step_cost), self.randomness)
        return Plan(policy, {"return": float(np.average(best, weights=table.starts))})


@dataclass(frozen=True)
class OnLandmarks(Planner):
    """`InTable`, in the table of the `LandmarkCounts` that a request's reward was made from."""

    planner: Planner
    experience: Experience
    randomness: float | None = None

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        counts, parts = request.visits, self.experience.datasets
        assert isinstance(counts, LandmarkCounts)
        # Where most episodes terminate, their last moments fill many rare cells. If the end were
        # free, members would spend their episodes on those.
        is_fragile = counts.table.terminated > 0.5
        usual = min(RANDOMNESS, RANDOM_STEPS / sampler.horizon) if is_fragile else RANDOMNESS
        return InTable(
            self.planner,
            lambda: simulator_of(counts.table, map(counts.in_table, parts())),
            usual if self.randomness is None else self.randomness,
            counts.playable,
            restarts=not is_fragile,
        ).plan(request, sampler, seed, memory)
