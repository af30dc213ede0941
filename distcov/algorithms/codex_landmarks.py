"""CODEX for any observation space: keep every step, and plan each member in a table of them all.

The experience is a sample of Σᵢ dⁱ, so the table's counts give Algorithm 1's reward too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task, kept_experience
from distcov.algorithms.linf import linf_reward
from distcov.algorithms.loop import Progress, cover_loop
from distcov.arrays import Array
from distcov.data import Dataset, Experience
from distcov.errors import InputError
from distcov.estimators.landmarks.placement import most_landmarks, place_landmarks, repeat_exactly
from distcov.estimators.landmarks.simulation import simulator_of
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.planners.landmarks import InTable, TableReward
from distcov.planners.planner import PlannerSettings
from distcov.policies.landmarks import ExactLandmarks, Landmarks
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import spend
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces
from distcov.storable import storable

MEMBERS = 5
REFIT_GROWTH = 1.4
"""Landmarks are placed anew whenever the data has grown this much, so the total cost is linear."""


def exploration_reward(tries: Array) -> Array:
    """Algorithm 1's reward with μ uniform on the cells, in counts. Arrays are (actions, cells).

    An untried pair is valued optimistically: its cell counts as visited at most once for each
    action, and the model lets it stay there and earn at every step.
    """
    visits = tries.sum(axis=0)
    return linf_reward(np.where(tries > 0, visits, np.minimum(visits, len(tries))), 1.0, 1.0)


@storable("codex_landmarks", since=2)
@dataclass(frozen=True)
class State:
    table: LandmarkTable
    fitted_steps: int
    """The steps that the table had counted when its landmarks were last placed."""
    cells_in_data: Array
    """The keys of the run's own cells that were visited. They are only reported."""
    so_far: Progress | None = None


class CodexLandmarks(Algorithm):
    """CODEX in a sparse table over landmarks, which grow with the data. See docs/landmarks.md."""

    name: Literal["codex_landmarks"] = "codex_landmarks"
    members: int | None = Field(None, ge=1, le=10**4)
    """Policies in each round, each planned on all steps so far. Default: 5, or 1 with a planner
    that trains a network."""
    member_steps: int | None = Field(None, ge=1, le=10**9)
    """Steps that each policy plays, in whole episodes. Default: an even share of `steps`, or with
    no budget 10 episodes of full length and at least 1,000."""
    randomness: float = Field(0.1, ge=0, le=1)
    """Probability of a uniform action in a policy from the `exact` planner."""

    planners: ClassVar[tuple[str, ...]] = ("exact", "ppo", "rllib")
    inherits_planner: ClassVar[bool] = False
    episodic: ClassVar[bool] = False
    fills_budget: ClassVar[bool] = True
    reads_experience: ClassVar[bool] = True

    def with_planner(self, name: str | None) -> "CodexLandmarks":
        return self if self.members or name == "exact" else self.model_copy(update={"members": 1})

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"members": Size(1, MEMBERS, MEMBERS)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        return task.rounds * (self.members or MEMBERS) * max(self.member_steps or 0, task.horizon)

    def run(
        self, problem: Problem, sampler: Sampler, state: State | None = None
    ) -> Iterator[Round]:
        experience = kept_experience(problem, sampler)
        known = state or _first_state(problem, sampler, experience)
        members = self.members or MEMBERS
        total = problem.rounds * members

        def rule(so_far: Progress, seed: Seed) -> TableReward:
            return TableReward(known.table, exploration_reward(known.table.tries))

        planner = InTable(
            problem.planner,
            lambda: simulator_of(known.table, experience.datasets()),
            self.randomness,
        )
        for so_far in cover_loop(
            rule, planner, sampler, rounds=total, seed=problem.seed, so_far=known.so_far
        ):
            planned = len(so_far.policies)
            seed, steps = problem.seed.child(planned, "play"), self._share(sampler, total - planned)
            for batch in spend(sampler, so_far.policies[-1], steps, seed):
                known = _counted(known, Dataset.of(batch, problem.spaces), problem)
            if planned < total:
                known = _refitted(known, experience, sampler.usage.env_steps, seed.child("fit"))
            if planned % members == 0:
                reached = {
                    "cells_in_data": len(known.cells_in_data),
                    "landmarks": known.table.shape[1],
                }
                known = replace(known, so_far=so_far)
                yield Round(so_far.cover, known, {**so_far.metrics, **reached}, summary=reached)

    def default_steps(self, horizon: int, rounds: int | None = None) -> int:
        """What a run with no budget takes."""
        members = self.schedule(rounds, None)[0] * (self.members or MEMBERS)
        return members * self._default_share(horizon)

    def _default_share(self, horizon: int) -> int:
        return max(self.member_steps, horizon) if self.member_steps else max(1000, 10 * horizon)

    def _share(self, sampler: Sampler, later_members: int) -> float:
        if self.member_steps or sampler.budget is None:
            return self._default_share(sampler.horizon)
        return sampler.remaining / (later_members + 1)


def _first_state(problem: Problem, sampler: Sampler, experience: Experience) -> State:
    table = _placed(experience, problem.seed.child("fit"), None)
    keys = [problem.cells.keys(part.observations) for part in experience.datasets()]
    return State(table, sampler.usage.env_steps, np.unique(np.concatenate(keys)))


def _counted(state: State, data: Dataset, problem: Problem) -> State:
    cells = np.union1d(state.cells_in_data, problem.cells.keys(data.observations))
    return replace(state, table=state.table.plus(data), cells_in_data=cells)


def _refitted(state: State, experience: Experience, steps: int, seed: Seed) -> State:
    """With new landmarks, if the data has outgrown the old ones."""
    table = state.table
    if isinstance(table.landmarks, ExactLandmarks):
        due = not repeat_exactly(table.spaces, table.shape[1], steps)
    else:
        crowded = sum(map(len, table.landmarks.blocks)) > 2 * most_landmarks(table.spaces, steps)
        due = crowded or steps > REFIT_GROWTH * state.fitted_steps
    return (
        replace(state, table=_placed(experience, seed, table.landmarks), fitted_steps=steps)
        if due
        else state
    )


def _placed(experience: Experience, seed: Seed, before: Landmarks | None) -> LandmarkTable:
    if not experience.steps:
        raise InputError("the experience is too small for one episode. Raise experience.max_gb.")
    spaces, parts = experience.ledger.spaces, experience.datasets
    landmarks = place_landmarks(parts, spaces, experience.steps, seed, before)
    return LandmarkTable.of(spaces, landmarks, parts())
