"""An environment as a recipe: opened once and checked, then followed in any process."""

import sys
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv
from gymnasium.wrappers import TimeLimit

from distcov.envs.array_batch import SAFE_AUTORESET, ArrayBatch, VectorBatch
from distcov.envs.array_env import ArrayEnv, Hints
from distcov.envs.batch import BatchEnv
from distcov.envs.builtin import NAMESPACE
from distcov.envs.faults import explain
from distcov.envs.loop_batch import LoopBatch, peel
from distcov.envs.naming import find_environment, find_wrapper, self_contained
from distcov.envs.portable import Portable
from distcov.envs.settings import EnvSettings
from distcov.errors import InputError
from distcov.spaces import Spaces
from distcov.spaces.layout import Group

DEFAULT_HORIZON = 200
TASK_EPISODES = {"array": 256, "vector": 128, "loop": 64}
SIMULATOR_EPISODES = 12
"""For a loop with more than `SMALL_OBSERVATION` numbers. Its steps tend to be slow enough to hide
a task's overhead, and its instances large enough to push each other out of the CPU's cache."""
SMALL_OBSERVATION = 4
TASK_BYTES = 128 * 2**20
"""Tasks take fewer episodes where their observations would need more than this."""

Env = gym.Env[Any, Any]


@dataclass(frozen=True)
class Environment:
    """An `EnvSource` for what the config names. It travels by cloudpickle."""

    name: str
    settings: EnvSettings
    spaces: Spaces
    horizon: int
    limit: int | None
    """The step at which the environment's own time limit truncates an episode."""
    form: Literal["array", "vector", "loop"]
    """How a batch is stepped: as an `ArrayEnv`, by its own `VectorEnv`, or one by one."""
    has_training_start: bool
    _make: Portable
    _hints: Portable

    @property
    def hints(self) -> Hints:
        return self._hints()

    @property
    def task_episodes(self) -> int:
        observations = self.spaces.observations
        episode_bytes = (self.horizon + 1) * observations.size * observations.dtype.itemsize
        simulator = self.form == "loop" and observations.size > SMALL_OBSERVATION
        episodes = SIMULATOR_EPISODES if simulator else TASK_EPISODES[self.form]
        return max(1, min(episodes, TASK_BYTES // episode_bytes))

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
                f"{self.horizon}. With a registered id, env.kwargs.max_episode_steps moves that."
            )
        return notices

    def plain(self, *, training: bool = False) -> Env:
        """One Gymnasium environment, with its wrappers and reset options. Not cut at `horizon`."""
        env = self._make()
        return _ResetOptions(env, options) if (options := self._options(training)) else env

    def batched(self) -> BatchEnv:
        if self.form == "array":
            return ArrayBatch(self.name, self._make().unwrapped, self.spaces, self.limit)
        if self.form == "vector":
            return VectorBatch(self.name, self._make, self.spaces, self._options)
        return LoopBatch(self.name, self._make, self.spaces, self._options)

    def _options(self, training: bool) -> dict[str, Any] | None:
        options = self.settings.reset_options
        if training and self.settings.training_reset_options is not None:
            options = self.settings.training_reset_options
        elif training and self.has_training_start:
            options = {**(options or {}), "training": True}
        return options and deepcopy(options)


def open_environment(
    settings: EnvSettings, horizon: int | None = None, factory: Callable[..., Env] | None = None
) -> Environment:
    """Find the environment, make it once to learn its spaces, and choose how to step it.

    `factory`, a callable from Python, takes the place of `settings.id`.
    """
    target = factory or find_environment(settings.id)
    name = target.id if isinstance(target, EnvSpec) else settings.id
    wrappers = tuple((find_wrapper(each.id), each.kwargs) for each in settings.wrappers)
    try:
        recipe, default_horizon = _recipe(target, settings.kwargs, wrappers, horizon)
        env = recipe()
    except InputError:
        raise
    except Exception as error:
        what, frames = explain(error)
        what = what.partition(" was raised from the environment creator")[0]
        raise InputError(f"making the environment {name} {what}{frames}") from None

    try:
        core = env.unwrapped
        hints = core.hints if isinstance(core, ArrayEnv) else Hints()
        if env.observation_space != core.observation_space:
            hints = Hints(levels=hints.levels)
        levels = settings.levels
        if settings.actions != "continuous" and env.action_space == core.action_space:
            levels = levels or hints.levels
        spaces = Spaces.of(
            env.observation_space, env.action_space, kind=settings.actions, levels=levels
        )
        limit = _time_limit(env)
        own_horizon = core.horizon if isinstance(core, ArrayEnv) else None
        form = _form(recipe, settings, env)
        if form == "loop" and not isinstance(target, EnvSpec):
            _require_new_instances(recipe, core, name)
        if core.spec is not None and core.spec.id in gym.registry:
            recipe = replace(recipe, registered=self_contained(gym.registry[core.spec.id]))
    finally:
        env.close()
    horizon = horizon or own_horizon or limit or default_horizon
    return Environment(
        name=name,
        settings=settings,
        spaces=spaces,
        horizon=horizon,
        limit=limit,
        form=form,
        has_training_start=isinstance(core, ArrayEnv),
        _make=Portable(recipe),
        _hints=Portable(lambda: hints),
    )


@dataclass(frozen=True)
class _Recipe:
    target: EnvSpec | Callable[..., Any]
    kwargs: dict[str, Any]
    wrappers: tuple[tuple[Callable[..., Any], dict[str, Any]], ...]
    registered: EnvSpec | None = None
    """What a callable will ask `gymnasium.make` for, which an actor may never have heard of."""

    def __call__(self, episodes: int | None = None) -> Any:
        """One environment, or with `episodes` its vector version."""
        if self.registered is not None:
            gym.registry.setdefault(self.registered.id, self.registered)
        _tame_mujoco()
        kwargs = deepcopy(self.kwargs)
        if not isinstance(self.target, EnvSpec):
            env = _require_env(self.target(**kwargs))
        elif episodes is not None:
            return gym.make_vec(self.target, episodes, "vector_entry_point", **kwargs)
        else:  # the adapters check every step, and say more than Gymnasium's checker
            env = gym.make(self.target, **{"disable_env_checker": True, **kwargs})
        for wrapper, arguments in self.wrappers:
            env = _require_env(wrapper(env, **deepcopy(arguments)))
        return env


def _recipe(
    target: EnvSpec | Callable[..., Any],
    kwargs: dict[str, Any],
    wrappers: tuple[Any, ...],
    horizon: int | None,
) -> tuple[_Recipe, int]:
    """The recipe, and the horizon to use if neither the config nor the environment has one."""
    default_horizon = DEFAULT_HORIZON
    creator: Any = target
    if isinstance(target, EnvSpec):
        target = self_contained(target)
        creator = target.entry_point
        if target.namespace == NAMESPACE:
            default_horizon = target.max_episode_steps or default_horizon
            target = replace(target, max_episode_steps=None)
    if horizon is not None and getattr(creator, "takes_horizon", False):
        kwargs = {"horizon": horizon, **kwargs}
    return _Recipe(target, kwargs, wrappers), default_horizon


def _form(recipe: _Recipe, settings: EnvSettings, env: Env) -> Literal["array", "vector", "loop"]:
    core = env.unwrapped
    if not settings.vectorize or peel(env)[0] is not core:
        return "loop"
    if isinstance(core, ArrayEnv):
        return "loop" if settings.reset_options or settings.training_reset_options else "array"
    if recipe.wrappers or not getattr(recipe.target, "vector_entry_point", None):
        return "loop"
    try:
        vector = recipe(2)
    except Exception:  # it may not take the arguments that the plain version took
        return "loop"
    vector.close()
    return "vector" if vector.metadata.get("autoreset_mode") in SAFE_AUTORESET else "loop"


def _tame_mujoco() -> None:
    """MuJoCo would print a warning for every instance, and leave a log in the current folder."""
    mujoco = sys.modules.get("mujoco")
    if mujoco is not None and mujoco.get_mju_user_warning() is None:
        mujoco.set_mju_user_warning(_warn_once)


@cache
def _warn_once(text: str) -> None:
    category = DeprecationWarning if "deprecated" in text else RuntimeWarning
    warnings.warn(f"MuJoCo: {text}", category, stacklevel=1)


def _time_limit(env: Env) -> int | None:
    limits = []
    while isinstance(env, gym.Wrapper):
        if isinstance(env, TimeLimit):
            limits.append(env._max_episode_steps)
        env = env.env
    return min(limits, default=None)


def _require_env(env: Any) -> Env:
    if isinstance(env, gym.Env):
        for space in ("observation_space", "action_space"):
            if not hasattr(env, space):
                raise InputError(f"{type(env.unwrapped).__name__} must set self.{space}.")
        return env
    advice = "It must be a gymnasium.Env."
    if isinstance(env, VectorEnv):
        advice = "Name a single environment; its registered vector version is then used."
    elif any(base.__module__ == "gym.core" for base in type(env).__mro__):
        advice = "It is written for the old gym package: derive it from gymnasium.Env."
    raise InputError(f"the environment is a {type(env).__name__}. {advice}")


def _require_new_instances(recipe: _Recipe, first: Env, name: str) -> None:
    second = recipe()
    if second.unwrapped is first:
        raise InputError(
            f"{name} returns the same environment each time. Episodes run side by side, so it "
            "must make a new one on each call."
        )
    second.close()


class _ResetOptions(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Env, options: dict[str, Any]) -> None:
        super().__init__(env)
        self._options = options

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options=options or deepcopy(self._options))
