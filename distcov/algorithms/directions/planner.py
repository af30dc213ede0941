"""The `heads` planner: Q-learning on the experience, with a head for each of many rewards."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.data.parts import Reward
from distcov.envs import Environment
from distcov.planners.heads import Heads
from distcov.planners.off_policy.replay import Priorities
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlannerSettings, PlanRequest
from distcov.policies import Policy, UniformPolicy
from distcov.policies.actors import HeadsPolicy, SwitchingPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Settings
from distcov.storable import Retired

NOISE, FINITE_NOISE = (0.05, 0.8), (0.05, 0.25)
"""Ranges of a member's noise. Greedy continuous actions lie at the bounds, so they need more."""
MAX_TURNS = 8
"""The most periods in a member's sequence."""


@dataclass(frozen=True)
class HeadRewards:
    """Many rewards on a sample of the experience, and a `single` one for other planners."""

    data: Dataset
    rewards: Array
    """(rows, heads)"""
    priorities: Priorities
    chances: Callable[[Array], Array]
    """From the heads' values (rows, heads) to how often each is followed."""
    member_steps: float
    """The steps that each member will play. The number of gradient steps is in proportion."""
    single: Reward

    def __call__(self, transitions: Transitions) -> Array:
        return self.single(transitions)


class HeadsOptions(Settings):
    period: int | None = Field(None, ge=1)
    """Steps for which a member follows one head. Default: a fifth of the horizon, in 50 to 200."""
    uniform: float = Field(0.1, ge=0, le=1)
    """The fraction of periods in which a member plays uniformly."""
    updates_per_step: float = Field(0.1, gt=0, le=100)
    """The heads' gradient steps for each step taken in the environment."""
    hidden: tuple[PositiveInt, ...] = Field((192, 192), min_length=1)
    """Widths of the hidden layers of the heads' network."""
    discount: float = Field(0.97, gt=0, lt=1)
    """The discount of every head."""


class HeadsSettings(PlannerSettings):
    """Off-policy Q-learning on the experience. Its options are those of `directions`."""

    name: Literal["heads"] = "heads"

    heavy_imports: ClassVar[tuple[str, ...]] = ("torch",)

    def build(self, environment: Environment) -> "HeadsPlanner":
        return HeadsPlanner(HeadsOptions.model_validate({}))


@dataclass(frozen=True)
class HeadsPlanner(Planner):
    """Gives a whole round's members. Each is a sequence of heads, with some noise for each."""

    options: HeadsOptions

    plays_episodes: ClassVar[bool] = False

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        paid, options, spaces, rng = request.reward, self.options, sampler.spaces, seed.rng()
        assert isinstance(paid, HeadRewards)
        data, count = paid.data, paid.rewards.shape[1]
        if not isinstance(heads := memory, Heads):
            heads = Heads.untrained(data, count, options.hidden, seed.child("weights"))
        steps = len(data) if isinstance(memory, Retired) else paid.member_steps * request.members
        updates = math.ceil(options.updates_per_step * steps)
        heads, error = heads.fitted(
            data, paid.rewards, updates, options.discount, seed.child("fit"), paid.priorities
        )

        network, chances = heads.advantages(), paid.chances(heads.values(data.sample(2000, rng)))
        period = options.period or min(max(sampler.horizon // 5, 50), 200)
        turns = min(math.ceil(sampler.horizon / period), MAX_TURNS)
        uniform, noise = UniformPolicy(spaces), NOISE if spaces.actions.continuous else FINITE_NOISE

        def part() -> Policy:
            if rng.random() < options.uniform:
                return uniform
            followed = rng.choice(count, rng.integers(1, 3), p=chances)
            return HeadsPolicy(spaces, network, tuple(followed.tolist()), rng.uniform(*noise))

        first, *more = (
            SwitchingPolicy(spaces, tuple(part() for _ in range(turns)), period)
            for _ in range(request.members)
        )
        metrics = {"td_error": error, "heads_in_use": 1 / (chances @ chances)}
        return Plan(first, metrics, heads, tuple(more))
