"""The baseline that does not learn."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from distcov.algorithms.algorithm import Algorithm, Problem, Round
from distcov.policies import Cover, UniformPolicy
from distcov.sampling.sampler import Sampler


class Uniform(Algorithm):
    """Uniformly random actions. It has rounds only so that its curves compare with the others'."""

    name: Literal["uniform"] = "uniform"

    planners: ClassVar[tuple[str, ...]] = ()

    def run(self, problem: Problem, sampler: Sampler, state: int | None = None) -> Iterator[Round]:
        cover = Cover.uniform([UniformPolicy(problem.spaces)])
        for finished in range(state or 0, problem.rounds):
            yield Round(cover, state=finished + 1)
