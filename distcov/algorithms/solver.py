"""The interface of solvers, which turn data with rewards into a policy, and their settings."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

from pydantic import Field, PositiveInt, field_validator

from distcov.data import Dataset
from distcov.data.parts import Parts, Reward
from distcov.envs import Environment
from distcov.models.dynamics import ModelSettings
from distcov.models.landmarks.images import EmbeddedTable, embedded_data
from distcov.planners.ppo import PpoSettings
from distcov.planners.stages import LearningStage
from distcov.policies import Policy
from distcov.seeds import Seed
from distcov.settings import Settings

PLANNER_DEFAULTS = {"iterations": 150, "discount": 0.99}
"""A policy trained from scratch needs more than a cover's member, which is warm-started."""
WIDE = 128, 128
NETWORK_SETTINGS = frozenset({"hidden", "discount", "updates", "learning_rate"})


class SolverOptions(Settings):
    method: str | None = None
    """Which [solver](../guides/solving.md) learns. Default: `goals` if the reward is for being at
    one, or else the solver of the method that explored, if that applies. Otherwise `model` if its
    settings are given, `td3` for continuous actions, `heads` for actions in parts, and else
    `fqi`."""
    values: Literal["tabular", "neural"] | None = None
    """What `fqi` regresses with. Default: a table, if one can hold the observations."""
    hidden: tuple[PositiveInt, ...] = Field((64, 64), min_length=1)
    """Widths of the hidden layers of neural values. Default for `td3`, `heads` and `awr`: 128 and
    128. For `goals`: three of 128."""
    share_steps: bool | None = None
    """Whether `fqi` learns each step from the data of all steps. Default: for a table, unless the
    data shows that steps differ; for a network, if the cover is stationary."""
    discount: float | None = Field(None, gt=0, le=1)
    """Default: 0.995 for `td3`, 0.99 for `fqi` with a network that shares steps, 0.97 for
    `heads` and `awr`, 0.95 for `goals`, 1 − 1/horizon for `landmarks`, and else 1."""
    updates: int | None = Field(None, ge=1, le=10**9)
    """Gradient steps of `td3`, `heads`, `awr` or `goals`. Default: one for 20 transitions, from
    10,000 to 100,000. For `awr` one for 50, from 1,000 to 6,000, and for `goals` one for 10, from
    5,000 to 100,000."""
    learning_rate: float = Field(1e-3, gt=0)
    """Adam's first learning rate in `td3`, `awr` and `goals`."""
    model: ModelSettings | None = None
    """The model class of the `model` method."""
    planner: PpoSettings = Field(default_factory=dict, validate_default=True)
    """How PPO plans in a model that is not finite."""

    @field_validator("planner", mode="before")
    @classmethod
    def _with_planner_defaults(cls, value: Any) -> Any:
        return PLANNER_DEFAULTS | value if isinstance(value, dict) else value

    def hidden_or(self, default: tuple[int, ...] = WIDE) -> tuple[int, ...]:
        return self.hidden if "hidden" in self.model_fields_set else default


@dataclass(frozen=True)
class SolveRequest:
    """What to solve, and what is known of the run whose data it is."""

    environment: Environment
    parts: Parts
    """The data, which holds the rewards of `reward` already."""
    reward: Reward | None
    """None: the data's own."""
    options: SolverOptions
    seed: Seed
    per_step: bool = False
    """Whether the cover has a mixture for each step."""
    watch: Callable[[LearningStage], None] | None = None
    device: str = "cpu"
    encoder_fits: int = 2
    """How often an encoder of images is fitted to this data."""

    @cached_property
    def steps(self) -> int:
        return sum(map(len, self.parts()))

    @cached_property
    def embedded(self) -> tuple[EmbeddedTable, list[Dataset]]:
        """For images: a table of the data in a fitted embedding, and the data there."""
        spaces, seed = self.environment.spaces, self.seed.child("embedding")
        return embedded_data(self.parts, spaces, self.steps, seed, self.device, self.encoder_fits)

    def whole(self) -> Dataset:
        """All the data in memory at once."""
        return Dataset.join(list(self.parts()))

    def last_policy(self, stages: Iterable[LearningStage]) -> Policy:
        for stage in stages:
            if self.watch:
                self.watch(stage)
        return stage.policy


class Unsuited(Exception):
    """A solver that the user did not name gives way to the next. The message says why."""


class Solver(Protocol):
    name: ClassVar[str]
    settings: ClassVar[frozenset[str]]
    """The `SolverOptions` that it reads."""
    takes_masks: ClassVar[bool] = True
    takes_parts: ClassVar[bool] = True
    takes_images: ClassVar[bool] = False
    """If not, it is given their embeddings."""

    def check(self, environment: Environment, options: SolverOptions) -> None:
        """Raise `InputError` if it cannot serve this environment. Must be quick."""
        return

    def solve(self, request: SolveRequest) -> Policy:
        """Raises `Unsuited` if the data calls for another, unless the options name this one."""
