"""The baseline that does not learn."""

from collections import deque
from collections.abc import Iterator
from typing import ClassVar, Literal

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.planners.planner import PlannerSettings
from distcov.policies import Cover, UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import spend


class Uniform(Algorithm):
    """Uniformly random actions. With `steps` it plays that many, and otherwise none."""

    name: Literal["uniform"] = "uniform"

    planners: ClassVar[tuple[str, ...]] = ()
    fills_budget: ClassVar[bool] = True

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        return task.rounds * task.horizon

    def run(self, problem: Problem, sampler: Sampler, state: int | None = None) -> Iterator[Round]:
        cover = Cover.uniform([UniformPolicy(problem.spaces)])
        for finished in range(state or 0, problem.rounds):
            if sampler.budget is not None:
                steps = sampler.remaining / (problem.rounds - finished)
                seed = problem.seed.child(finished)
                deque(spend(sampler, cover, steps, seed, joined=False), maxlen=0)
            yield Round(cover, state=finished + 1)
