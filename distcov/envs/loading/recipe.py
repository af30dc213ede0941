"""How to make an environment, in any process."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv
from pydantic import TypeAdapter

from distcov.envs.loading.arguments import Unsaved, decode_arguments
from distcov.envs.suites import atari
from distcov.errors import InputError, unknown

Env: TypeAlias = gym.Env[Any, Any]

_BY_NAME = {kind.__name__: kind for kind in (bool, int, float)}


@dataclass(frozen=True)
class EnvRecipe:
    target: EnvSpec | Callable[..., Any]
    kwargs: dict[str, Any]
    wrappers: tuple[tuple[Callable[..., Any], dict[str, Any]], ...]
    registered: EnvSpec | None = None
    """The spec that a callable passes to `gymnasium.make`, which actors may need to register."""

    def __call__(self, episodes: int | None = None) -> Any:
        """One environment, or with `episodes` its vector version."""
        if self.registered is not None:
            gym.registry.setdefault(self.registered.id, self.registered)
        _redirect_mujoco_warnings()
        atari.hide_banner()
        kwargs = copied(self.kwargs)
        if not isinstance(self.target, EnvSpec):
            env = _require_env(self.target(**kwargs))
        elif episodes is not None:
            return gym.make_vec(self.target, episodes, "vector_entry_point", **kwargs)
        else:  # the adapters check every step, and say more than Gymnasium's checker
            env = _require_env(gym.make(self.target, **{"disable_env_checker": True, **kwargs}))
        is_direct = getattr(self.target, "entry_point", None) is type(env.unwrapped)
        atari.speed_up_reset(env.unwrapped, untouched=is_direct and not self.wrappers)
        for wrapper, arguments in self.wrappers:
            env = _require_env(wrapper(env, **copied(arguments)))
        return env


def copied(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Deep copies for one instance. What cannot be copied, such as a connection, is shared."""
    copies = dict(arguments)
    memo: dict[int, Any] = {}
    for name, value in arguments.items():
        try:
            copies[name] = deepcopy(value, memo)
        except Exception:
            memo.clear()  # it may hold half a copy
    return copies


def arguments_for(target: EnvSpec | Callable[..., Any], saved: Mapping[str, Any]) -> dict[str, Any]:
    """`env.kwargs` as Python values. A function that supplies those that were not saved gets only
    the ones that it leaves open."""
    try:
        return decode_arguments(saved, "env.kwargs")
    except Unsaved:
        if isinstance(target, EnvSpec | type):
            raise
    parameters = inspect.signature(target).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    bound = getattr(target, "keywords", {})  # of a functools.partial
    left = {k: v for k, v in saved.items() if (takes_any or k in parameters) and k not in bound}
    return decode_arguments(left, "env.kwargs")


def fit_arguments(target: EnvSpec | Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Match a config's arguments to the names and types in `target`'s signature.

    Names may differ in letter case, and `"9.8"` or `"false"` may stand for a number or a bool.
    """
    kinds: dict[str, type | None] = {}
    creator: Any = target
    if isinstance(target, EnvSpec):
        creator, kinds = target.entry_point, {"max_episode_steps": int, "disable_env_checker": bool}
        kinds |= {name: _kind(None, value) for name, value in target.kwargs.items()}
    try:
        parameters = inspect.signature(creator).parameters.values()
    except (TypeError, ValueError):
        return dict(given)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    for each in parameters:
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            kinds[each.name] = _kind(each.annotation, each.default) or kinds.get(each.name)

    fitted = {}
    for written, value in given.items():
        alike = [name for name in kinds if name.lower() == written.lower()]
        name = alike[0] if len(alike) == 1 else written
        if name not in kinds and not takes_any:
            owner = target.id if isinstance(target, EnvSpec) else getattr(target, "__name__", "it")
            raise unknown(f"argument of {owner}", written, kinds)
        fitted[name] = _as_kind(value, kinds.get(name))
    return fitted


def _kind(annotation: Any, default: Any) -> type | None:
    name = getattr(annotation, "__name__", str(annotation)).removesuffix(" | None")
    return _BY_NAME.get(name) or _BY_NAME.get(type(default).__name__)


def _as_kind(value: Any, kind: type | None) -> Any:
    if kind is not None and (isinstance(value, str) or (kind is int and isinstance(value, float))):
        for attempt in (int, float) if kind is int else (kind,):  # a default of 0 may mean 0.0
            with suppress(ValueError):
                return TypeAdapter(attempt).validate_python(value)
    return value


def _require_env(env: Any) -> Env:
    if hasattr(type(env), "all_env_ids"):
        raise InputError("the environment is a pool of EnvPool. Name its task as envpool:ID.")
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


def _redirect_mujoco_warnings() -> None:
    """MuJoCo would print a warning for every instance, and leave a log in the current folder."""
    mujoco = sys.modules.get("mujoco")
    if mujoco is not None and mujoco.get_mju_user_warning() is None:
        mujoco.set_mju_user_warning(_warn_once)


@cache
def _warn_once(text: str) -> None:
    category = DeprecationWarning if "deprecated" in text else RuntimeWarning
    warnings.warn(f"MuJoCo: {text}", category, stacklevel=1)
