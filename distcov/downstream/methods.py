"""The paper's two ways from a cover's data to a policy, and their settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeAlias

from pydantic import Field, PositiveInt, field_validator

from distcov.data import Dataset
from distcov.downstream.fqi import neural_fqi, tabular_fqi
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.estimators.models import ModelSettings
from distcov.estimators.models.counts import dynamics_vary, fits_table, require_table, rewards_vary
from distcov.planners.greedy import greedy_plan
from distcov.planners.planner import NoPlanner, Reward
from distcov.planners.ppo import PpoSettings
from distcov.policies import Policy
from distcov.seeds import Seed
from distcov.settings import Settings
from distcov.spaces import Spaces

Learner: TypeAlias = Callable[[Dataset, Seed], Policy]

PLANNER_DEFAULTS = {"iterations": 150, "discount": 0.99}
"""A policy trained from scratch needs more than a cover's member, which is warm-started."""
SHARED_DISCOUNT = 0.99
"""Without discounting, the gaps between actions fall below the network's error."""


class MethodSettings(Settings):
    method: Literal["fqi", "model"] | None = None
    """Fitted Q-iteration, or planning in a fitted model. Default: `fqi`, unless the actions are
    continuous or a `model` is given."""
    values: Literal["tabular", "neural"] | None = None
    """What `fqi` regresses with. Default: a table, if one can hold the observations."""
    hidden: tuple[PositiveInt, ...] = Field((64, 64), min_length=1)
    """Widths of the hidden layers of neural values."""
    share_steps: bool | None = None
    """Whether `fqi` learns each step from the data of all steps. Default: for a table, unless the
    data shows that steps differ; for a network, if the cover is stationary."""
    discount: float | None = Field(None, gt=0, le=1)
    """Discount of `fqi`. Default: 0.99 for a network that shares steps, and else 1."""
    model: ModelSettings | None = None
    """The model class of the `model` method."""
    planner: PpoSettings = Field(default_factory=dict, validate_default=True)
    """How PPO plans in a model that is not finite."""

    @field_validator("planner", mode="before")
    @classmethod
    def _with_planner_defaults(cls, value: Any) -> Any:
        return PLANNER_DEFAULTS | value if isinstance(value, dict) else value

    def chosen(self, spaces: Spaces) -> str:
        return self.method or ("model" if self.model or spaces.actions.count is None else "fqi")

    def learner(
        self, environment: Environment, reward: Reward | None, *, per_step: bool
    ) -> Learner:
        """How to learn `reward` (None: the data's own) from the data of a cover.

        An `InputError` says at once if the method does not suit the environment.
        """
        method = self.chosen(environment.spaces)
        of_other = {
            "fqi": {"model", "planner"},
            "model": {"values", "hidden", "share_steps", "discount"},
        }
        if unused := of_other[method] & self.model_fields_set:
            raise InputError(f"the method {method} has no use for the setting {min(unused)}.")
        if method == "fqi":
            learn = self._fqi(environment, per_step)
        else:
            learn = self._model(environment, reward)
        if not reward:
            return learn
        return lambda data, seed: learn(replace(data, rewards=reward(data)), seed)

    def _fqi(self, environment: Environment, per_step: bool) -> Learner:
        spaces, horizon = environment.spaces, environment.horizon
        spaces.actions.require_finite("fitted Q-iteration")
        if self.values == "tabular":
            require_table("tabular fitted Q-iteration", spaces, horizon)

        def tabular(data: Dataset, seed: Seed) -> Policy:
            share = self.share_steps
            if share is None:
                share = not (dynamics_vary(data) or rewards_vary(data))
            return tabular_fqi(data, share_steps=share, discount=self.discount or 1)

        def neural(data: Dataset, seed: Seed) -> Policy:
            # A stationary cover only promises to cover the steps taken together.
            share = not per_step if self.share_steps is None else self.share_steps
            discount = self.discount or (SHARED_DISCOUNT if share else 1)
            return neural_fqi(data, self.hidden, seed, share_steps=share, discount=discount)

        return tabular if self.values != "neural" and fits_table(spaces, horizon) else neural

    def _model(self, environment: Environment, reward: Reward | None) -> Learner:
        model_class = (self.model or ModelSettings()).build(environment.spaces, environment.horizon)
        planner = NoPlanner() if model_class.finite else self.planner.build(environment)

        def learn(data: Dataset, seed: Seed) -> Policy:
            model = model_class.fit(data, seed.child("model"))
            return greedy_plan(model, data, planner, seed.child("plan"), reward=reward).policy

        return learn
