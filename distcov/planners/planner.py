"""The interface to policy optimisation: a planner turns a reward into a policy."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, Self, TypeAlias

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.data.parts import Reward
from distcov.envs import Environment, KnownMDP
from distcov.models.representation import Representation
from distcov.policies import Cover, Policy, UniformPolicy, splice
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.pace import Pace
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import Allowance
from distcov.seeds import Seed
from distcov.settings import Device, Settings, Size
from distcov.spaces import Spaces

Visits: TypeAlias = Occupancy | Representation | None
"""Σᵢ dⁱ: measured on the cells, counted in the experience, or not measured at all."""
PlannerMemory: TypeAlias = object
"""What a planner hands from one plan to its next. It is saved, so it must be storable."""


@dataclass(frozen=True)
class LearnedReward:
    """A reward that can go on learning from a planner's batches. Calling it changes nothing."""

    pay: Reward
    fit: Callable[[Transitions], None]
    needs_true_start: bool = False
    """Whether `fit` learns only from episodes that did not begin at a wider training start."""

    def __call__(self, transitions: Transitions) -> Array:
        return self.pay(transitions)


@dataclass(frozen=True)
class PlanRequest:
    """What to plan for."""

    reward: Reward
    step: int | None = None
    """The one step whose transition is paid, after which the policy must act uniformly.
    With none, every step is paid."""
    roll_ins: Sequence[Cover] = ()
    """Covers for steps 0, 1, ... that the planner may start its episodes with."""
    visits: Visits = None
    """What the reward was made from. A planner that needs a model of the data finds it here."""
    members: int = 1
    """How many policies the round still lacks. A plan may give up to this many."""
    allowance: Allowance | None = None
    """The steps that the planner is to spend, if its batches are all that the round plays."""

    @property
    def clock(self) -> int | None:
        """How many steps matter, if only one is paid. A network must then see the step."""
        return None if self.step is None else self.step + 1

    @property
    def needs_true_start(self) -> bool:
        return isinstance(self.reward, LearnedReward) and self.reward.needs_true_start

    def observe(self, batch: Transitions) -> None:
        """Update a learned reward on a batch before rewarding it. Optional for planners."""
        if isinstance(self.reward, LearnedReward):
            self.reward.fit(batch)

    def finish(self, policy: Policy) -> Policy:
        """`policy`, acting uniformly once the request's step is past."""
        return policy if self.step is None else splice(policy, self.step + 1)


@dataclass(frozen=True)
class Plan:
    policy: Policy
    metrics: Mapping[str, float] = field(default_factory=dict)
    """For the log. `return` is the reward that an episode of the policy collects on average."""
    memory: PlannerMemory = None
    more: tuple[Policy, ...] = ()
    """Further members, from a planner that finds several at once."""


class Planner(Protocol):
    """Keeps no state between calls: the same arguments give the same plan."""

    plays_episodes: ClassVar[bool] = True
    """Whether it learns from the sampler's episodes. If not, it needs a finite MDP."""

    @property
    def known(self) -> KnownMDP | None:
        """The finite MDP that it plans in, if any. Occupancies can be computed there too."""
        return None

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan: ...

    def untrained(self, spaces: Spaces, seed: Seed) -> Policy:
        """The policy to add while there is no reward yet."""
        return UniformPolicy(spaces)


class NoPlanner(Planner):
    """Placeholder for an algorithm that lists no planners."""

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        raise TypeError("an algorithm that plans must list its `planners`")


class PlannerSettings(Settings):
    """The `planner` section of a config."""

    name: str
    device: Device = "cpu"
    """Another name for the run's `device`."""

    heavy_imports: ClassVar[tuple[str, ...]] = ()
    """Modules that planning will need, which a run loads while Ray starts."""
    needs_ray: ClassVar[bool] = False
    """Whether it uses Ray even in a run with no actors."""
    is_stationary: ClassVar[bool] = False
    """Whether it can plan for all steps at once, from episodes."""
    takes_masks: ClassVar[bool] = True
    takes_parts: ClassVar[bool] = True
    """Whether it can take an action in parts. If not, it keeps a column for each action."""

    def for_environment(self, environment: Environment) -> Self:
        """These settings, with any that the environment forces."""
        return self

    def sizes(self, spaces: Spaces) -> dict[str, Size]:
        """The settings that a budget of steps may scale."""
        return {}

    def most_steps(self, horizon: int, clock: int | None) -> int:
        """The most steps that one plan takes under a budget. For `clock` see `PlanRequest`."""
        return 0

    def seconds(self, horizon: int, pace: Pace, reward_seconds: float = 0) -> float | None:
        """About how long a plan takes, if a learned reward takes `reward_seconds` for a batch."""
        return None

    def backup_episodes(self, spaces: Spaces, *, replays: bool) -> int:
        """The fresh episodes of one backup with roll-ins, with or without `RecordedCovers`."""
        return 0

    @abstractmethod
    def build(self, environment: Environment) -> Planner:
        """The planner, or an `InputError` if it cannot serve this environment. Must be quick."""
