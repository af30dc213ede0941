"""What the algorithms that learn their reward from raw observations have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from pydantic import Field, PositiveInt

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.algorithms.loop import Progress, cover_loop
from distcov.arrays import Array
from distcov.envs.settings import Dimensions
from distcov.errors import InputError
from distcov.planners.planner import PlannerSettings, Reward
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler, check_batch
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces
from distcov.storable import storable


class LearnedRule(Protocol):
    """A stateful reward rule. Its rewards are `LearnedReward`s."""

    metrics: dict[str, float]

    def __call__(self, so_far: Progress, seed: Seed, /) -> Reward | None: ...

    def mix(self, so_far: Progress, seed: Seed, /) -> Cover:
        """The cover, once a round has added its policy."""

    def save(self) -> Any:
        """The state from which a new rule resumes exactly."""


@storable("gridless")
@dataclass(frozen=True)
class State:
    so_far: Progress
    memory: Any


class GridlessAlgorithm(Algorithm):
    """The stationary cover loop with a `LearnedRule`. It reads no cells."""

    episodes: int | None = Field(None, ge=1, le=10**7)
    """Episodes in a sample of a policy. Default: as many as make 2,400 steps at full length for
    `linf_learned`, which takes one each round, and 6,400 for `rnd`, which takes only one."""
    ignore: Dimensions = None
    """Columns or fields of the observation that are not worth exploring, such as noise.
    Default: `desired_goal`, if there is such a field."""
    hidden: tuple[PositiveInt, ...] = Field((64, 64), min_length=1)
    """Widths of the hidden layers of the reward's networks."""

    inherits_planner: ClassVar[bool] = False
    episodic: ClassVar[bool] = False
    sample_steps: ClassVar[int]

    @abstractmethod
    def rule(self, problem: Problem, sampler: Sampler, memory: Any) -> LearnedRule: ...

    def run(
        self, problem: Problem, sampler: Sampler, state: State | None = None
    ) -> Iterator[Round]:
        rule = self.rule(problem, sampler, state and state.memory)
        for so_far in cover_loop(
            rule,
            problem.planner,
            sampler,
            rounds=problem.rounds,
            seed=problem.seed,
            so_far=state.so_far if state else None,
        ):
            cover = rule.mix(so_far, problem.seed.child(len(so_far.policies), "mix"))
            yield Round(cover, State(so_far, rule.save()), {**so_far.metrics, **rule.metrics})

    def check(self, problem: Problem) -> None:
        self.features(problem)
        check_batch(problem.spaces, self.sample_episodes(problem.horizon), problem.horizon)

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"episodes": Size(1, self.sample_episodes(horizon), 1000)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        plan = planner.most_steps(task.horizon, None) if planner else 0
        sample = self.sample_episodes(task.horizon) * task.horizon
        return (task.rounds - 1) * plan + task.rounds * sample

    def sample_episodes(self, horizon: int) -> int:
        return self.episodes or max(1, self.sample_steps // horizon)

    def arrivals(self, sampler: Sampler, policy: Policy, seed: Seed) -> Array:
        """The observation after each step of a fresh sample of `policy`."""
        episodes = sampler.collect(policy, self.sample_episodes(sampler.horizon), seed)
        return episodes.transitions().next_observations

    def features(self, problem: Problem) -> Callable[[Array], Array]:
        """The map from rows to the inputs of the reward's networks."""
        observations, ignore = problem.spaces.observations, self.ignore
        if ignore is None:
            ignore = ("desired_goal",) if "desired_goal" in observations.fields else ()
        kept = np.ones(observations.size, bool)
        kept[observations.columns_of(ignore, "algorithm.ignore")] = False
        if not kept.any():
            raise InputError("algorithm.ignore leaves nothing of the observation to explore")
        if kept.all():
            return observations.features
        return lambda rows: observations.features(rows * kept)
