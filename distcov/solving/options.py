"""The settings of `solve`'s methods."""

from typing import Any, Literal

from pydantic import Field, PositiveInt, field_validator

from distcov.models.dynamics import ModelSettings
from distcov.planners.ppo import PpoSettings
from distcov.settings import Settings

PLANNER_DEFAULTS = {"iterations": 150, "discount": 0.99}
"""A policy trained from scratch needs more than a cover's member, which is warm-started."""


class MethodOptions(Settings):
    method: Literal["fqi", "model", "landmarks", "td3", "heads", "awr", "goals"] | None = None
    """Fitted Q-iteration, planning in a fitted model, planning on landmarks, offline TD3,
    Q-learning with a head for each part of an action, advantage-weighted regression, or one policy
    for every goal. Default: `goals` if the reward is for being at one, `landmarks` for a run that
    explored with them, if they are fine enough, and `awr` for a run of `marginals`. Otherwise
    `model` if its settings are given, `td3` for continuous actions, `heads` for actions in parts,
    and else `fqi`."""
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
