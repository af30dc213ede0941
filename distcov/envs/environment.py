"""Opening an environment: it is made and checked once, and can then be rebuilt in any process."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from distcov.envs.adapters.array_batch import ArrayBatch, VectorBatch
from distcov.envs.adapters.loop_batch import LoopBatch, peel
from distcov.envs.adapters.pool_batch import PoolBatch
from distcov.envs.adapters.sole_batch import SoleBatch, release
from distcov.envs.array_env import ArrayEnv, Hints
from distcov.envs.batch import BatchEnv
from distcov.envs.builtin import NAMESPACE
from distcov.envs.faults import explain, version_advice
from distcov.envs.forms import (
    UNKNOWN_EPISODES,
    Form,
    choose_form,
    is_from_gymnasium,
    task_episodes,
    vector_difference,
)
from distcov.envs.horizon import (
    DEFAULT_HORIZON,
    TIME_LIMIT_ADVICE,
    Horizon,
    choose_horizon,
    counted_limit,
    time_limit,
)
from distcov.envs.loading.arguments import decode_arguments
from distcov.envs.loading.naming import find_environment, find_wrapper, self_contained
from distcov.envs.loading.portable import Portable
from distcov.envs.loading.recipe import Env, EnvRecipe, arguments_for, copied, fit_arguments
from distcov.envs.settings import EnvSettings
from distcov.envs.suites.pool import is_pooled
from distcov.errors import InputError
from distcov.spaces import Spaces
from distcov.spaces.goals import GoalColumns, find_goals
from distcov.spaces.images import find_images
from distcov.spaces.layout import Group
from distcov.spaces.masks import find_mask

__all__ = ["DEFAULT_HORIZON", "Environment", "open_environment"]


@dataclass(frozen=True)
class Environment:
    """The `EnvSource` of the configured environment. It is sent to actors with cloudpickle."""

    name: str
    settings: EnvSettings
    spaces: Spaces
    horizon: int
    limit: int | None
    """The step at which the environment's own time limit truncates an episode."""
    form: Form
    """How a batch is stepped: as an `ArrayEnv`, by its `VectorEnv`, by EnvPool, or one by one."""
    task_episodes: int
    has_training_start: bool
    _make: Portable
    _hints: Portable
    _reset_options: Portable = field(default_factory=lambda: Portable(dict))
    """Returns `reset_options` and `training_reset_options` as Python values."""
    one_instance: bool = False
    """Whether a process may have only one instance open."""
    trusted_bounds: bool = True
    """Whether observations are taken to lie in their Box without a pilot run to show it."""
    findings: tuple[str, ...] = ()
    """What trying the environment has shown. These are part of `notices`."""
    renders: bool = False
    """Whether it offers the render mode `rgb_array`."""
    horizon_note: str = ""
    """Where the horizon came from, unless the config or a declared time limit gave it."""
    _limit_advice: str = TIME_LIMIT_ADVICE

    @property
    def hints(self) -> Hints:
        return self._hints()

    @property
    def goals(self) -> GoalColumns | None:
        settings = self.settings
        return find_goals(self.spaces.observations, settings.achieved_goal, settings.desired_goal)

    @property
    def has_wider_start(self) -> bool:
        """Whether a planner's training episodes may start elsewhere than the others."""
        return self.has_training_start or self.settings.training_reset_options is not None

    @property
    def notices(self) -> list[str]:
        """What the user should know about how the environment is used."""
        notices = []
        layout = self.spaces.observations.layout
        if isinstance(layout, Group) and (text := layout.text_fields()):
            notices.append(f"Text is left out of observations: {', '.join(text)}.")
        if self.limit is not None and self.limit < self.horizon:
            notices.append(
                f"{self.name} ends its episodes after {self.limit} steps, short of the horizon of "
                f"{self.horizon}. {self._limit_advice}"
            )
        return [*notices, *self.findings]

    def noting(self, *findings: str) -> "Environment":
        return replace(self, findings=(*self.findings, *filter(None, findings)))

    def one_at_a_time(self) -> "Environment":
        return replace(self, form="loop", task_episodes=1, one_instance=True)

    def without_vector(self, difference: str = "") -> "Environment":
        """The environment stepped in a loop. A `difference` is noted as the reason."""
        episodes = min(self.task_episodes, self.settings.task_episodes or UNKNOWN_EPISODES)
        return replace(self, form="loop", task_episodes=episodes).noting(
            difference
            and f"The vector version of {self.name} is not used, as it differs from the single "
            f"environment: {difference}."
        )

    def plain(self, *, training: bool = False) -> Env:
        """One Gymnasium environment, with its wrappers and reset options. Not cut at `horizon`."""
        release(self.name)
        env = self._make()
        return _WithResetOptions(env, options) if (options := self._options(training)) else env

    def batched(self) -> BatchEnv:
        name, spaces, horizon = self.name, self.spaces, self.horizon
        if self.form == "array":
            return ArrayBatch(name, self._make().unwrapped, spaces, self.limit, horizon)
        if self.form == "pool":
            return PoolBatch(name, self._make().unwrapped, spaces, horizon)
        if self.form == "vector":
            return VectorBatch(name, self._make, spaces, self._options, self.limit, horizon)
        loop = SoleBatch if self.one_instance else LoopBatch
        return loop(name, self._make, spaces, self._options, horizon)

    def _options(self, training: bool) -> dict[str, Any] | None:
        given = self._reset_options()
        options = given.get("reset_options")
        if training and "training_reset_options" in given:
            options = given["training_reset_options"]
        elif training and self.has_training_start:
            options = {**(options or {}), "training": True}
        return options and copied(options)


def open_environment(
    settings: EnvSettings, horizon: int | None = None, factory: Callable[..., Env] | None = None
) -> Environment:
    """Find the environment, make it once to learn its spaces, and choose how to step it.

    `factory`, a callable from Python, takes the place of `settings.id`.
    """
    target = factory or find_environment(settings.id)
    name = target.id if isinstance(target, EnvSpec) else settings.id
    suggested = None
    if isinstance(target, EnvSpec) and target.namespace == NAMESPACE:
        suggested = target.max_episode_steps
        target = replace(target, max_episode_steps=None)
    options = {
        key: decode_arguments(given, f"env.{key}")
        for key in ("reset_options", "training_reset_options")
        if (given := getattr(settings, key)) is not None
    }
    if is_pooled(target) and (keys := [key for key in options if options[key]]):
        raise InputError(f"env.{keys[0]} cannot be set for {name}: EnvPool's reset takes none.")
    with _explaining_errors(name):
        recipe = _recipe(target, settings, horizon)
        env = recipe()

    with _explaining_errors(name), closing(env):
        core, hints = env.unwrapped, _hints(env)
        limit, limit_advice = time_limit(env) or (None, "")

        def reset(seed: int) -> tuple[Any, dict[str, Any]]:
            start = options.get("reset_options")
            return env.reset(seed=seed, options=start and copied(start))

        declared = limit or max(getattr(core.spec, "max_episode_steps", None) or 0, 0) or suggested
        own = Horizon(declared) if declared else None
        if not (horizon or own or isinstance(core, ArrayEnv)):
            own = counted_limit(env, reset)
        levels = settings.levels or (None if settings.actions == "continuous" else hints.levels)
        choice = {"kind": settings.actions, "levels": levels, "reach": settings.action_range}
        spaces = Spaces.of(env.observation_space, env.action_space, **choice)
        spaces = _with_mask_and_images(spaces, settings, cache(reset))
        form = choose_form(recipe, settings, env, spaces)
        has_training_start = isinstance(core, ArrayEnv) and _starts_differ(core)
        if core.spec is not None and core.spec.id in gym.registry:
            recipe = replace(recipe, registered=self_contained(gym.registry[core.spec.id]))
    with _explaining_errors(name):  # only now, since a simulator may allow one open instance
        difference = vector_difference(recipe, env, limit) if form == "vector" else ""
        if difference is None:
            form = "loop"
        if form != "array":
            _require_new_instances(recipe, core, name)
    chosen = choose_horizon(name, horizon, core, own, spaces.observations.row_bytes)
    environment = Environment(
        name=name,
        settings=settings,
        spaces=spaces,
        horizon=chosen.steps,
        limit=limit,
        form=form,
        task_episodes=task_episodes(settings, form, core, spaces, chosen.steps),
        has_training_start=has_training_start,
        _make=Portable(recipe),
        _hints=Portable(lambda: hints),
        _reset_options=Portable(lambda: options),
        renders="rgb_array" in ((env.metadata or {}).get("render_modes") or ()),
        trusted_bounds=form == "array" or (peel(env)[0] is core and is_from_gymnasium(core)),
        horizon_note=chosen.note,
        _limit_advice=limit_advice,
    ).noting(chosen.warning)
    if difference:
        environment = environment.without_vector(difference)
    is_alone = environment.form == "loop" and settings.task_episodes == 1
    return environment.one_at_a_time() if is_alone else environment


def _with_mask_and_images(
    spaces: Spaces, settings: EnvSettings, reset: Callable[[int], tuple[Any, dict[str, Any]]]
) -> Spaces:
    layout = spaces.observations.layout
    mask = find_mask(layout, spaces.actions, settings.action_mask, lambda: reset(0)[1])
    images = find_images(layout, settings.images, lambda: reset(0)[0])
    images = tuple(image for image in images if not (mask and mask.name == image.name))
    return replace(spaces, observations=replace(spaces.observations, mask=mask, images=images))


@contextmanager
def _explaining_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        what, frames = explain(error)
        what = what.partition(" was raised from the environment creator")[0]
        advice = version_advice(error, frames)
        raise InputError(f"making the environment {name} {what}{advice}{frames}") from None


def _recipe(
    target: EnvSpec | Callable[..., Any], settings: EnvSettings, horizon: int | None
) -> EnvRecipe:
    if isinstance(target, EnvSpec):
        target = self_contained(target)
    given = arguments_for(target, settings.kwargs)
    kwargs: dict[str, Any] = (
        {"options": given} if is_pooled(target) else fit_arguments(target, given)
    )
    creator = target.entry_point if isinstance(target, EnvSpec) else target
    if horizon is not None and getattr(creator, "takes_horizon", False):
        kwargs.setdefault("horizon", horizon)
    wrappers = [
        (find_wrapper(each.id), decode_arguments(each.kwargs, f"env.wrappers.{index}.kwargs"))
        for index, each in enumerate(settings.wrappers)
    ]
    return EnvRecipe(target, kwargs, tuple((w, fit_arguments(w, given)) for w, given in wrappers))


def _hints(env: Env) -> Hints:
    """An `ArrayEnv`'s hints, without those about a space that a wrapper has changed."""
    core = env.unwrapped
    hints = core.hints if isinstance(core, ArrayEnv) else Hints()
    if env.observation_space != core.observation_space:
        hints = Hints(levels=hints.levels)
    return hints if env.action_space == core.action_space else replace(hints, levels=None)


def _require_new_instances(recipe: EnvRecipe, first: Env, name: str) -> None:
    second = recipe()
    if second.unwrapped is first:
        raise InputError(
            f"{name} returns the same environment each time. It must make a new one on each "
            "call, as env=lambda: MyEnv() does."
        )
    second.close()


class _WithResetOptions(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Env, options: dict[str, Any]) -> None:
        super().__init__(env)
        self._options = options

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options=options or copied(self._options))


def _starts_differ(env: ArrayEnv) -> bool:
    """Whether `training` changes the start. True if in doubt: a rollout explains any error."""
    with suppress(Exception):
        starts = (env.start(64, np.random.default_rng(0), training) for training in (False, True))
        np.testing.assert_equal(*starts)
        return False
    return True
