"""The `exact` planner: backward induction in a known table. It plays no episode."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.data.parts import Reward
from distcov.envs import Environment, KnownMDP, published_mdp
from distcov.errors import InputError
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlannerSettings, PlanRequest
from distcov.policies import Policy, TablePolicy, UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

MAX_PLAN_WORK = 10**10
"""Steps × the table's size, for one plan: about half a minute."""


class ExactSettings(PlannerSettings):
    """Dynamic programming, in the table that the environment publishes or in a fitted model."""

    name: Literal["exact"] = "exact"

    takes_masks: ClassVar[bool] = False  # a finite MDP does not say which actions are legal
    takes_parts: ClassVar[bool] = False

    def build(self, environment: Environment) -> "ExactPlanner":
        return ExactPlanner(environment)


@dataclass(frozen=True)
class PairReward:
    """A reward for each state and action of a known MDP."""

    known: KnownMDP
    table: Array

    def __call__(self, transitions: Transitions) -> Array:
        return self.table[self.known.states(transitions.observations), transitions.actions]


@dataclass(frozen=True)
class ExactPlanner(Planner):
    world: Environment | KnownMDP

    plays_episodes: ClassVar[bool] = False

    @cached_property
    def known(self) -> KnownMDP:
        """Read on first use: an algorithm that plans in a model of its own needs no table."""
        if isinstance(self.world, KnownMDP):
            return self.world
        try:
            known = published_mdp(self.world)
        except InputError as error:
            raise InputError(
                f"the exact planner needs known dynamics, but {error}. --planner=ppo needs none."
            ) from None
        if known.listed_rows is not None:
            raise InputError("the exact planner needs states that are observed as their numbers")
        if (work := known.mdp.work(self.world.horizon)) > MAX_PLAN_WORK:
            raise InputError(
                f"one exact plan would take {work:.1e} operations (the horizon × the table's "
                f"size), and the limit is {MAX_PLAN_WORK:.0e}"
            )
        return known

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        steps = request.clock or sampler.horizon
        paid = range(request.step or 0, steps)
        rewards = [self._expected(request.reward, step) for step in paid]
        value, actions = self.known.mdp.solve(rewards, steps)
        return Plan(TablePolicy(self.known.spaces, actions), {"return": value})

    def _expected(self, reward: Reward, step: int) -> Array:
        """(states, actions): the mean of `reward` over the outcomes of each pair."""
        if isinstance(reward, PairReward):
            return reward.table
        table, rows = self.known.mdp.table(step), self.known.rows
        states, actions = np.divmod(table.pairs, table.actions)
        steps = np.full(len(actions), step)
        outcomes = Transitions(rows[states], actions, rows[table.next_states], steps)
        return table.expected(reward(outcomes))


def as_array(policy: Policy, known: KnownMDP, steps: int) -> Array:
    """The first `steps` steps of any policy, in the form that `distcov.exact` takes."""
    if isinstance(policy, TablePolicy) and known.listed_rows is None:
        return policy.actions
    if isinstance(policy, UniformPolicy):
        return np.zeros((0, known.mdp.states), np.uint8)
    table = np.empty((steps, known.mdp.states, known.mdp.actions))
    for step in range(steps):
        if not (distribution := policy.distribution(known.rows, step)):
            raise TypeError(f"{policy!r} has no table of probabilities")
        table[step] = distribution.probabilities()
    return table / table.sum(axis=2, keepdims=True)
