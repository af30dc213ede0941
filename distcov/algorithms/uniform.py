"""The baseline that does not learn."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.algorithms.collecting import StepCollector
from distcov.algorithms.loop import Progress, cover_loop
from distcov.planners.planner import NoPlanner, PlannerSettings
from distcov.policies import Cover, UniformPolicy
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler


class Uniform(Algorithm):
    """Uniformly random actions. With `steps` it plays that many, and otherwise none."""

    name: Literal["uniform"] = "uniform"

    planners: ClassVar[tuple[str, ...]] = ()
    learns: ClassVar[bool] = False
    fills_budget: ClassVar[bool] = True
    needs_encoder: ClassVar[bool] = False

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        return task.rounds * task.horizon

    def run(
        self, problem: Problem, sampler: Sampler, state: Progress | int | None = None
    ) -> Iterator[Round]:
        cover = Cover.uniform([UniformPolicy(problem.spaces)])
        rounds, seed = problem.rounds, problem.seed
        if not isinstance(state, Progress):  # formats 1 and 2 hold the number of finished rounds
            state = Progress(None, cover.policies * (state or 0))
        steps = None if sampler.budget else 0
        collector = StepCollector(seed, sampler=sampler, rounds=rounds, round_steps=steps)
        for so_far in cover_loop(
            lambda so_far, seed: None,
            NoPlanner(),
            sampler,
            rounds=rounds,
            seed=seed,
            so_far=state,
            collector=collector,
        ):
            yield Round(cover, so_far)

    def seconds(
        self, problem: Problem, planner: PlannerSettings | None, steps: int | None, pace: Pace
    ) -> float | None:
        return pace.playing((steps or 0) / pace.episode_steps)
