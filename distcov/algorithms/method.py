"""A method that learns from the experience: a representation, an objective and a planner."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task, kept_experience
from distcov.algorithms.collecting import PlannerCollector, StepCollector
from distcov.algorithms.loop import Progress, cover_loop
from distcov.algorithms.rewards import linf_objective
from distcov.data.parts import Reward
from distcov.models.representation import Context, Representation
from distcov.planners.planner import Planner, PlannerSettings
from distcov.policies import Cover
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces

STEP_SECONDS = 6e-5
"""Counting a step, and planning on the counts."""


class Method(Algorithm):
    """The cover loop on the experience, which keeps every step."""

    members: int | None = Field(None, ge=1, le=10**4)
    """Policies in each round. Default: 5 for `codex_landmarks` and 16 for `directions`, or 1 and
    8 with `steps` and no `rounds`; 16 for `goals`. With a planner that trains on episodes, 1."""
    member_steps: int | None = Field(None, ge=1, le=10**9)
    """Steps that each policy plays, in whole episodes. Default: an even share of `steps`, or with
    no budget 10 full episodes and at least 1,000. A round of `directions` then shares 10, and at
    least 5,000."""

    planners: ClassVar[tuple[str, ...]] = ("ppo", "rllib")
    default_members: ClassVar[int] = 1
    """With a planner that trains on no episodes."""
    short_rounds: ClassVar[tuple[int, int] | None] = None
    """The rounds and their members, for a budget. A round is planned before the last one reports,
    and short rounds keep that delay small."""
    inherits_planner: ClassVar[bool] = False
    episodic: ClassVar[bool] = False
    fills_budget: ClassVar[bool] = True
    reads_experience: ClassVar[bool] = True

    @abstractmethod
    def representation(self, context: Context, seed: Seed) -> Representation:
        """How it counts visits, fitted to the experience so far."""

    def reward(self, visits: Representation, context: Context, seed: Seed) -> Reward:
        """The reward of the next round. By default it is Algorithm 1's."""
        return linf_objective(visits, context, seed)

    def run(
        self, problem: Problem, sampler: Sampler, state: Progress | None = None
    ) -> Iterator[Round]:
        members, budget = self.members or self.default_members, sampler.budget
        fixed = self._round_steps(problem.horizon) if self.member_steps or not budget else None
        experience = kept_experience(problem, sampler)
        experience.unread = []
        context = Context(
            experience,
            problem.spaces,
            problem.cells,
            problem.epsilon,
            member_steps=(fixed or (budget or 0) / problem.rounds) / members,
            steps_taken=lambda: sampler.usage.env_steps,
            settings=self,
            device=problem.device,
            goals=problem.goals,
        )
        if state is None or state.visits is None:
            visits = self.representation(context, problem.seed.child("fit"))
            state = replace(state or Progress(None), visits=visits)
        for so_far in cover_loop(
            lambda known, seed: self.reward(known.counts, context, seed),
            self.planner(problem, context),
            sampler,
            rounds=problem.rounds,
            seed=problem.seed,
            so_far=state,
            collector=(PlannerCollector if self.planner_plays else StepCollector)(
                problem.seed,
                members=members,
                sampler=sampler,
                rounds=problem.rounds,
                round_steps=fixed,
                context=context,
                plan_steps=self.plan_steps(
                    getattr(problem.planner, "settings", None), sampler.horizon
                ),
            ),
        ):
            figures = so_far.counts.figures
            is_last = len(so_far.policies) >= problem.rounds * members
            cover, found = (
                self.final_cover(so_far, problem, context) if is_last else (so_far.cover, {})
            )
            yield Round(cover, so_far, {**so_far.metrics, **figures}, summary=figures | found)

    def final_cover(
        self, so_far: Progress, problem: Problem, context: Context
    ) -> tuple[Cover, dict[str, Any]]:
        """The cover after the last round, and entries for the summary."""
        return so_far.cover, {}

    def planner(self, problem: Problem, context: Context) -> Planner:
        """The run's planner, as it is to plan for this representation."""
        return problem.planner

    def plan_steps(self, planner: PlannerSettings | None, horizon: int) -> int:
        """The most steps that planning a round takes from the environment."""
        return (self.members or 1) * planner.most_steps(horizon, None) if planner else 0

    def trains_from_wider_start(self, planner: PlannerSettings | None) -> bool:
        return self.plan_steps(planner, horizon=1) > 0

    def with_planner(self, name: str | None) -> Self:
        is_settled = self.members or name not in Algorithm.planners
        return self if is_settled else self.model_copy(update={"members": 1})

    def with_open_rounds(self) -> tuple[Self, int | None]:
        if self.members or not self.short_rounds:
            return self, None
        rounds, members = self.short_rounds
        return self.model_copy(update={"members": members}), rounds

    def usual_rounds(self) -> int:
        rounds, members = self.short_rounds or (0, 0)
        return rounds if self.members == members else super().usual_rounds()

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"members": Size(1, self.default_members, self.default_members)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        playing = (self.members or self.default_members) * max(self.member_steps or 0, task.horizon)
        return task.rounds * (playing + self.plan_steps(planner, task.horizon))

    def seconds(
        self, problem: Problem, planner: PlannerSettings | None, steps: int | None, pace: Pace
    ) -> float | None:
        if problem.plays_episodes:
            return None
        steps = steps or self.default_steps(problem.horizon, problem.rounds)
        episodes = steps / problem.rounds / pace.episode_steps
        playing = problem.rounds * pace.playing(episodes, self.members or self.default_members)
        learning = self.learning_seconds(problem, steps)
        return max(playing, learning) if pace.workers > 1 else playing + learning

    def learning_seconds(self, problem: Problem, steps: int) -> float:
        """The learner's part of `seconds`, with a planner that plays no episodes."""
        return steps * STEP_SECONDS

    def default_steps(self, horizon: int, rounds: int | None = None) -> int:
        """What the members play in a run with no budget."""
        return self.schedule(rounds, None)[0] * self._round_steps(horizon)

    def _round_steps(self, horizon: int) -> int:
        each = max(self.member_steps, horizon) if self.member_steps else max(1000, 10 * horizon)
        return (self.members or self.default_members) * each
