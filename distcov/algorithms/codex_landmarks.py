"""CODEX for any observation space: keep every step, and plan each member in a table of them all.

The experience is a sample of Σᵢ dⁱ, so the table's counts give Algorithm 1's reward too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from distcov.algorithms.algorithm import (
    Algorithm,
    Problem,
    Round,
    Task,
    kept_experience,
    require_steps,
)
from distcov.algorithms.linf import linf_reward
from distcov.algorithms.loop import Progress, cover_loop
from distcov.arrays import Array
from distcov.data import Dataset, Episodes, Experience
from distcov.estimators.landmarks.images import (
    EmbeddedTable,
    frames_are_states,
    refit_embedding,
    table_of_frames,
)
from distcov.estimators.landmarks.placement import most_landmarks, place_landmarks, repeat_exactly
from distcov.estimators.landmarks.simulation import simulator_of
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.planners.landmarks import InTable, TableReward
from distcov.planners.planner import PlannerSettings
from distcov.policies import EmbeddedPolicy, Policy
from distcov.policies.landmarks import ExactLandmarks
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import spend
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces
from distcov.storable import storable

MEMBERS = 5
RANDOMNESS, RANDOM_STEPS = 0.1, 10
"""A random action may end a game, so a long episode with images has only about so many."""
REFIT_GROWTH = 1.4
"""Landmarks are placed anew whenever the data has grown this much, so the total cost is linear."""
LAST_REFIT = 0.85
"""After this share of the members, too few are left to repay encoding all frames again."""
EMBEDDED_BYTES = 160
"""Of a transition in an embedding. All are in memory while landmarks are placed."""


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
    cells_in_data: Array | None = None
    """The keys of the run's own cells that were visited, but not of images. Only reported."""
    so_far: Progress | None = None
    encoded: Spaces | None = None
    """If the table is in an embedding: the problem's spaces, with that as their encoder."""

    def in_table(self, data: Dataset) -> Dataset:
        return data.embedded(self.encoded) if self.encoded else data

    def playable(self, policy: Policy) -> Policy:
        """A policy of the table, as one of the environment."""
        return EmbeddedPolicy(self.encoded, policy) if self.encoded else policy


class CodexLandmarks(Algorithm):
    """CODEX in a sparse table over landmarks, which grow with the data. See docs/landmarks.md."""

    name: Literal["codex_landmarks"] = "codex_landmarks"
    members: int | None = Field(None, ge=1, le=10**4)
    """Policies in each round, each planned on all steps so far. Default: 5, or 1 with a planner
    that trains a network."""
    member_steps: int | None = Field(None, ge=1, le=10**9)
    """Steps that each policy plays, in whole episodes. Default: an even share of `steps`, or with
    no budget 10 episodes of full length and at least 1,000."""
    randomness: float | None = Field(None, ge=0, le=1)
    """Probability of a uniform action in a policy from the `exact` planner. Default: 0.1, and with
    images at most 10 / horizon."""
    encoder_updates: int | None = Field(None, ge=0, le=10**7)
    """Gradient steps for the embedding of images, each time that landmarks are placed. Default:
    400, or fewer for little data."""

    planners: ClassVar[tuple[str, ...]] = ("exact", "ppo", "rllib")
    inherits_planner: ClassVar[bool] = False
    episodic: ClassVar[bool] = False
    fills_budget: ClassVar[bool] = True
    reads_experience: ClassVar[bool] = True
    needs_encoder: ClassVar[bool] = False

    def with_planner(self, name: str | None) -> "CodexLandmarks":
        return self if self.members or name == "exact" else self.model_copy(update={"members": 1})

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"members": Size(1, MEMBERS, MEMBERS)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        return task.rounds * (self.members or MEMBERS) * max(self.member_steps or 0, task.horizon)

    def memory_bytes(self, spaces: Spaces, steps: int) -> float:
        return EMBEDDED_BYTES * steps if spaces.observations.images else 0

    def run(
        self, problem: Problem, sampler: Sampler, state: State | None = None
    ) -> Iterator[Round]:
        experience = kept_experience(problem, sampler)
        known = state or self._first_state(problem, sampler, experience)
        members = self.members or MEMBERS
        total = problem.rounds * members

        def rule(so_far: Progress, seed: Seed) -> TableReward:
            return TableReward(known.table, exploration_reward(known.table.tries))

        planner = InTable(
            problem.planner,
            lambda: simulator_of(known.table, map(known.in_table, experience.datasets())),
            self._randomness(problem),
            lambda policy: known.playable(policy),
            # An embedding gives the last moments before an end many rare cells. If the end were
            # free, members would spend their episodes on those.
            restarts=not problem.spaces.observations.images,
        )
        for so_far in cover_loop(
            rule, planner, sampler, rounds=total, seed=problem.seed, so_far=known.so_far
        ):
            planned = len(so_far.policies)
            seed, steps = problem.seed.child(planned, "play"), self._share(sampler, total - planned)
            for batch in spend(sampler, so_far.policies[-1], steps, seed):
                known = _counted(known, batch, problem)
            is_late = planned >= (LAST_REFIT * total if known.encoded else total)
            if not is_late and _is_outgrown(known, taken := sampler.usage.env_steps):
                placed = self._placed(known, problem, experience, seed.child("fit"))
                known = replace(placed, fitted_steps=taken)
            if planned % members == 0:
                reached = {"landmarks": known.table.shape[1]}
                if known.cells_in_data is not None:
                    reached = {"cells_in_data": len(known.cells_in_data), **reached}
                known = replace(known, so_far=so_far)
                yield Round(so_far.cover, known, {**so_far.metrics, **reached}, summary=reached)

    def default_steps(self, horizon: int, rounds: int | None = None) -> int:
        """What a run with no budget takes."""
        members = self.schedule(rounds, None)[0] * (self.members or MEMBERS)
        return members * self._default_share(horizon)

    def _randomness(self, problem: Problem) -> float:
        if self.randomness is not None:
            return self.randomness
        has_images = problem.spaces.observations.images
        return min(RANDOMNESS, RANDOM_STEPS / problem.horizon) if has_images else RANDOMNESS

    def _default_share(self, horizon: int) -> int:
        return max(self.member_steps, horizon) if self.member_steps else max(1000, 10 * horizon)

    def _share(self, sampler: Sampler, later_members: int) -> float:
        if self.member_steps or sampler.budget is None:
            return self._default_share(sampler.horizon)
        return sampler.remaining / (later_members + 1)

    def _first_state(self, problem: Problem, sampler: Sampler, experience: Experience) -> State:
        state = self._placed(None, problem, experience, problem.seed.child("fit"))
        state = replace(state, fitted_steps=sampler.usage.env_steps)
        if problem.spaces.observations.images:
            return state
        keys = [problem.cells.keys(part.observations) for part in experience.datasets()]
        return replace(state, cells_in_data=np.unique(np.concatenate(keys)))

    def _placed(
        self, before: State | None, problem: Problem, experience: Experience, seed: Seed
    ) -> State:
        """With new landmarks for all of the experience, and for images a better embedding."""
        require_steps(experience)
        parts, steps, spaces = experience.datasets, experience.steps, problem.spaces
        if not spaces.observations.images:
            start, cells = (
                (before.table.landmarks, before.cells_in_data) if before else (None, None)
            )
            landmarks = place_landmarks(parts, spaces, steps, seed, start)
            return State(LandmarkTable.of(spaces, landmarks, parts()), 0, cells)
        if not before and (of_frames := table_of_frames(parts, spaces, steps)):
            return State(of_frames, 0)
        last = EmbeddedTable(before.encoded, before.table) if before and before.encoded else None
        encoded = refit_embedding(
            parts,
            last.spaces if last else spaces,
            steps,
            last,
            seed.child("embedding"),
            problem.device,
            self.encoder_updates,
        )
        data = [part.embedded(encoded) for part in parts()]
        return State(EmbeddedTable.of(data, encoded, seed).table, 0, encoded=encoded)


def _counted(state: State, batch: Episodes, problem: Problem) -> State:
    data, cells = Dataset.of(batch, state.table.spaces), state.cells_in_data
    if cells is not None:
        cells = np.union1d(cells, problem.cells.keys(data.observations))
    return replace(state, table=state.table.plus(data), cells_in_data=cells)


def _is_outgrown(state: State, steps: int) -> bool:
    """Whether `steps` steps of data call for new landmarks."""
    table = state.table
    if table.spaces.observations.images:
        return not frames_are_states(table, steps)
    if isinstance(table.landmarks, ExactLandmarks):
        return not repeat_exactly(table.spaces, table.shape[1], steps)
    crowded = sum(map(len, table.landmarks.blocks)) > 2 * most_landmarks(table.spaces, steps)
    return crowded or steps > REFIT_GROWTH * state.fitted_steps
