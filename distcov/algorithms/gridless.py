"""What the algorithms that learn their reward from raw observations have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from pydantic import Field, PositiveInt

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.algorithms.loop import Progress, cover_loop
from distcov.arrays import Array
from distcov.data import Episodes
from distcov.data.parts import Reward
from distcov.envs.settings import Dimensions
from distcov.errors import InputError
from distcov.planners.planner import PlannerSettings
from distcov.policies import Cover, Policy
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler, check_batch
from distcov.sampling.spending import room_for, start_batch
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces
from distcov.storable import storable

REWARD_SECONDS = 0.06
"""One update of a learned reward on a batch."""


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
class GridlessState:
    so_far: Progress
    memory: Any


class GridlessAlgorithm(Algorithm):
    """The stationary cover loop with a `LearnedRule`. It reads no cells."""

    episodes: int | None = Field(None, ge=1, le=10**7)
    """Episodes in a sample of a policy, however short, in place of `steps_per_sample`."""
    steps_per_sample: int | None = Field(None, ge=1, le=10**9)
    """Approximate steps in a sample of a policy, which is of whole episodes. Default: 2,400 for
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
        self, problem: Problem, sampler: Sampler, state: GridlessState | None = None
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
            yield Round(
                cover, GridlessState(so_far, rule.save()), {**so_far.metrics, **rule.metrics}
            )

    def check(self, problem: Problem) -> None:
        self.features(problem)
        check_batch(problem.spaces, self.sample_episodes(problem.horizon), problem.horizon)

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        if self.episodes:
            return {}
        steps = self.sample_episodes(horizon) * horizon
        return {"steps_per_sample": Size(horizon, steps, 1000 * horizon)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        plan = planner.most_steps(task.horizon, None) if planner else 0
        return (task.rounds - 1) * plan + task.rounds * self._most_sample_steps(task.horizon)

    def seconds(
        self, problem: Problem, planner: PlannerSettings | None, steps: int | None, pace: Pace
    ) -> float | None:
        if not planner or (plan := planner.seconds(problem.horizon, pace, REWARD_SECONDS)) is None:
            return None
        sampling = pace.playing(self.sample_episodes(problem.horizon))
        return (problem.rounds - 1) * plan + problem.rounds * sampling

    def sample_episodes(self, horizon: int) -> int:
        """The episodes of a sample, if none ends early."""
        return self.episodes or max(1, (self.steps_per_sample or self.sample_steps) // horizon)

    def sample(self, sampler: Sampler, policy: Policy, seed: Seed) -> Episodes:
        """Fresh episodes of `policy`, from the true start."""
        horizon = sampler.horizon
        episodes = self.sample_episodes(horizon)
        if self.episodes:
            return sampler.collect(policy, episodes, seed)
        most = math.inf if sampler.budget is None else self._most_sample_steps(horizon)
        steps = episodes * horizon
        return start_batch(
            sampler, policy, seed, steps=steps, episodes=episodes, horizon=horizon, most=most
        )()

    def arrivals(self, sampler: Sampler, policy: Policy, seed: Seed) -> Array:
        """The observation after each step of a fresh sample of `policy`."""
        return self.sample(sampler, policy, seed).transitions().next_observations

    def features(self, problem: Problem) -> Callable[[Array], Array]:
        """The map from rows to the inputs of the reward's networks.

        It is linear beyond the pilot's range too, since both rewards scale it by what they have
        seen. Compressed, far states would seem alike and count for less.
        """
        observations, ignore = problem.spaces.observations, self.ignore
        if ignore is None:
            ignore = ("desired_goal",) if "desired_goal" in observations.fields else ()
        kept = np.ones(observations.size, bool)
        kept[observations.columns_of(ignore, "algorithm.ignore")] = False
        if not observations.strip(kept).any():
            raise InputError("algorithm.ignore leaves nothing of the observation to explore")
        encode = observations.linear_features
        return encode if kept.all() else lambda rows: encode(rows * kept)

    def _most_sample_steps(self, horizon: int) -> int:
        steps = self.sample_episodes(horizon) * horizon
        return steps if self.episodes else room_for(steps, horizon)
