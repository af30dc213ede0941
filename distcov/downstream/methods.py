"""The ways from a cover's data to a policy, and their settings."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

from pydantic import Field, PositiveInt, field_validator

from distcov.data import Dataset
from distcov.downstream.heads import offline_heads
from distcov.downstream.images import embedded_data, plan_in_hidden_states, reward_table
from distcov.downstream.landmarks import RewardTable, hurried
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.estimators.landmarks.images import table_of_frames
from distcov.estimators.landmarks.placement import Parts
from distcov.estimators.models import ModelSettings
from distcov.estimators.models.counts import dynamics_vary, fits_table, require_table, rewards_vary
from distcov.planners.fqi import masked_tabular_fqi, neural_fqi, tabular_fqi
from distcov.planners.greedy import greedy_plan
from distcov.planners.planner import NoPlanner, Reward
from distcov.planners.ppo import PpoSettings
from distcov.planners.td3 import Stage, offline_td3
from distcov.policies import EmbeddedPolicy, Policy
from distcov.seeds import Seed
from distcov.settings import Settings
from distcov.spaces import Spaces
from distcov.spaces.actions import choose_actions

log = logging.getLogger(__name__)

Learner: TypeAlias = Callable[[Dataset, Seed], Policy]
Watch: TypeAlias = Callable[[Stage], None]

PLANNER_DEFAULTS = {"iterations": 150, "discount": 0.99}
"""A policy trained from scratch needs more than a cover's member, which is warm-started."""
SHARED_DISCOUNT = 0.99
"""Without discounting, the gaps between actions fall below the network's error."""
HEADS_DISCOUNT = 0.97
TD3_DISCOUNT = 0.995
"""With less, a body trades a later fall for speed now."""
TD3_HIDDEN = 128, 128
ROWS_PER_UPDATE, FEWEST_UPDATES, MOST_UPDATES = 20, 10_000, 100_000

SETTINGS_OF = {
    "td3": {"hidden", "discount", "updates", "learning_rate"},
    "heads": {"hidden", "discount", "updates"},
    "fqi": {"values", "hidden", "share_steps", "discount"},
    "model": {"model", "planner"},
    "landmarks": {"discount"},
}
FOR_MASKS = ("fqi", "landmarks", "heads")
FOR_PARTS = ("heads", "model")


class MethodSettings(Settings):
    method: Literal["fqi", "model", "landmarks", "td3", "heads"] | None = None
    """Fitted Q-iteration, planning in a fitted model, planning on landmarks, offline TD3, or
    Q-learning with a head for each part of an action. Default: `landmarks` for a run that explored
    with them, if they are fine enough. Otherwise `model` if its settings are given, `td3` for
    continuous actions, `heads` for actions in parts, and else `fqi`."""
    values: Literal["tabular", "neural"] | None = None
    """What `fqi` regresses with. Default: a table, if one can hold the observations."""
    hidden: tuple[PositiveInt, ...] = Field((64, 64), min_length=1)
    """Widths of the hidden layers of neural values. Default for `td3` and `heads`: 128 and 128."""
    share_steps: bool | None = None
    """Whether `fqi` learns each step from the data of all steps. Default: for a table, unless the
    data shows that steps differ; for a network, if the cover is stationary."""
    discount: float | None = Field(None, gt=0, le=1)
    """Default: 0.995 for `td3`, 0.99 for `fqi` with a network that shares steps, 0.97 for
    `heads`, 1 − 1/horizon for `landmarks`, and else 1."""
    updates: int | None = Field(None, ge=1, le=10**9)
    """Gradient steps of `td3` or `heads`. Default: one for 20 transitions, from 10,000 to
    100,000."""
    learning_rate: float = Field(1e-3, gt=0)
    """Adam's first learning rate in `td3`."""
    model: ModelSettings | None = None
    """The model class of the `model` method."""
    planner: PpoSettings = Field(default_factory=dict, validate_default=True)
    """How PPO plans in a model that is not finite."""

    @field_validator("planner", mode="before")
    @classmethod
    def _with_planner_defaults(cls, value: Any) -> Any:
        return PLANNER_DEFAULTS | value if isinstance(value, dict) else value

    def chosen(self, spaces: Spaces) -> str:
        if self.method or self.model:
            return self.method or "model"
        if spaces.actions.count:
            return "fqi"
        if "planner" in self.model_fields_set:
            return "model"
        return "heads" if spaces.actions.in_parts else "td3"

    def learner(
        self,
        environment: Environment,
        reward: Reward | None,
        *,
        per_step: bool,
        watch: Watch | None = None,
    ) -> Learner:
        """How to learn `reward` (None: the data's own) from the data of a cover.

        An `InputError` says at once if the method does not suit the environment.
        """
        method = self.chosen(environment.spaces)
        if unused := _not_for(method) & self.model_fields_set:
            raise InputError(f"the method {method} has no use for the setting {min(unused)}.")
        environment.spaces.require_able("method", method, for_masks=FOR_MASKS, for_parts=FOR_PARTS)
        if method == "landmarks":
            fit = RewardTable.fit
            return lambda data, seed: fit(lambda: [data], reward, seed).plan(self.discount)
        if method == "fqi":
            learn = self._fqi(environment, per_step)
        elif method == "td3":
            learn = self._td3(environment.spaces, watch)
        elif method == "heads":
            learn = self._heads(environment.spaces)
        else:
            learn = self._model(environment, reward)
        if not reward:
            return learn
        return lambda data, seed: learn(replace(data, rewards=reward(data)), seed)

    def learner_of_parts(
        self,
        environment: Environment,
        reward: Reward | None,
        *,
        per_step: bool,
        landmarks: bool,
        watch: Watch | None = None,
        device: str = "cpu",
    ) -> Callable[[Parts, Seed], tuple[Policy, str]]:
        """`learner` for data in parts, which gives the method that it used too.

        `landmarks` says that the run explored with them. They are then tried first, unless the
        settings choose. Only that method never holds all the parts at once. Images are embedded
        first, by an encoder that is trained on `device`.
        """
        spaces, given, other = environment.spaces, self.model_fields_set, self
        if not self.method and given & SETTINGS_OF["fqi"] - SETTINGS_OF["td3"]:
            other = self.model_copy(update={"method": "fqi"})
        # A finite space is its own landmarks, and there `fqi` plans in that table for each step.
        is_open = not self.method and not given & _not_for("landmarks")
        tries_first = landmarks and is_open and not fits_table(spaces, environment.horizon)
        learn = other.learner(environment, reward, per_step=per_step, watch=watch)

        wants_table, method = tries_first or self.method == "landmarks", other.chosen(spaces)

        def serves(table: RewardTable) -> bool:
            if doubt := not self.method and table.doubt:
                log.info("Using the method %s, since %s.", method, doubt)
            return not doubt

        def from_parts(parts: Parts, seed: Seed) -> tuple[Policy, str]:
            if wants_table and serves(table := RewardTable.fit(parts, reward, seed)):
                return table.plan(self.discount), "landmarks"
            return learn(Dataset.join(list(parts())), seed), method

        def from_images(parts: Parts, seed: Seed) -> tuple[Policy, str]:
            if wants_table and (exact := table_of_frames(parts, spaces, sum(map(len, parts())))):
                return RewardTable.of(exact, parts, reward).plan(self.discount), "landmarks"
            fits = 1 if landmarks else 2  # other algorithms' encoders saw only the pilot run
            found, data = embedded_data(
                parts, spaces, reward, seed.child("embedding"), device, fits
            )
            playable = partial(EmbeddedPolicy, found.spaces)
            if wants_table and serves(reward_table(found, data)):
                planned = plan_in_hidden_states(found.table, Dataset.join(data), self.discount)
                return playable(planned), "landmarks"
            inner = other.learner(
                replace(environment, spaces=found.spaces.embedded),
                None,
                per_step=per_step,
                watch=watch
                and (lambda stage: watch(stage._replace(policy=playable(stage.policy)))),
            )
            return playable(inner(Dataset.join(data), seed)), method

        return from_images if spaces.observations.images else from_parts

    def _fqi(self, environment: Environment, per_step: bool) -> Learner:
        spaces, horizon = _without_jitter(environment), environment.horizon
        spaces.actions.require_finite("fitted Q-iteration")
        if self.values == "tabular":
            require_table("tabular fitted Q-iteration", spaces, horizon)

        def tabular(data: Dataset, seed: Seed) -> Policy:
            share = self.share_steps
            if share is None:
                share = not (dynamics_vary(data) or rewards_vary(data))
            fit = masked_tabular_fqi if spaces.mask else tabular_fqi
            return fit(data, share_steps=share, discount=self.discount or 1)

        def neural(data: Dataset, seed: Seed) -> Policy:
            # A stationary cover only promises to cover the steps taken together.
            share = not per_step if self.share_steps is None else self.share_steps
            discount = self.discount or (SHARED_DISCOUNT if share else 1)
            return neural_fqi(data, self.hidden, seed, share_steps=share, discount=discount)

        learn = tabular if self.values != "neural" and fits_table(spaces, horizon) else neural
        return lambda data, seed: learn(data.in_spaces(spaces), seed)

    def _td3(self, spaces: Spaces, watch: Watch | None) -> Learner:
        if spaces.actions.count:
            raise InputError(
                f"the method td3 needs continuous actions, and this run's are "
                f"{spaces.actions.description}. Use --method=fqi, or for a Box of actions explore "
                "with --env.actions=continuous."
            )

        def learn(data: Dataset, seed: Seed) -> Policy:
            for stage in offline_td3(
                data,
                seed,
                updates=self._updates(data),
                hidden=self._wide_hidden,
                discount=hurried(self.discount or TD3_DISCOUNT, data.horizon),
                learning_rate=self.learning_rate,
            ):
                if watch:
                    watch(stage)
            return stage.policy

        return learn

    def _heads(self, spaces: Spaces) -> Learner:
        if spaces.actions.continuous:
            raise InputError("the method heads needs discrete actions. Use --method=td3.")

        def learn(data: Dataset, seed: Seed) -> Policy:
            discount = hurried(self.discount or HEADS_DISCOUNT, data.horizon)
            return offline_heads(data, self._wide_hidden, self._updates(data), discount, seed)

        return learn

    def _updates(self, data: Dataset) -> int:
        return self.updates or min(max(len(data) // ROWS_PER_UPDATE, FEWEST_UPDATES), MOST_UPDATES)

    @property
    def _wide_hidden(self) -> tuple[int, ...]:
        return self.hidden if "hidden" in self.model_fields_set else TD3_HIDDEN

    def _model(self, environment: Environment, reward: Reward | None) -> Learner:
        model_class = (self.model or ModelSettings()).build(environment.spaces, environment.horizon)
        planner = NoPlanner() if model_class.finite else self.planner.build(environment)

        def learn(data: Dataset, seed: Seed) -> Policy:
            model = model_class.fit(data, seed.child("model"))
            return greedy_plan(model, data, planner, seed.child("plan"), reward=reward).policy

        return learn


def _not_for(method: str) -> set[str]:
    return set().union(*SETTINGS_OF.values()) - SETTINGS_OF[method]


def _without_jitter(environment: Environment) -> Spaces:
    """With the usual levels of a small Box of actions, where a run kept that continuous."""
    spaces = environment.spaces
    if spaces.actions.count or environment.settings.actions != "auto":
        return spaces
    return replace(spaces, actions=choose_actions(spaces.actions.layout))
