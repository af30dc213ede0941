"""Telling a wrapper that keeps running statistics from one that only adds noise."""

import inspect
import random
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.envs.loading.recipe import Env

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


def normaliser_in(env: Env) -> str | None:
    """The name of a wrapper that says that it updates its statistics, as Gymnasium's do."""
    while isinstance(env, gym.Wrapper):
        if getattr(env, "update_running_mean", False) is True:
            return type(env).__name__
        env = env.env
    return None


def has_own_generator(wrapper: Env) -> bool:
    """Whether it draws from another generator than the environment's `np_random`."""
    held = [value for name, value in vars(wrapper).items() if name not in ("env", "_np_random")]
    methods = vars(type(wrapper)).values()
    reached = [*held, *methods, *(each for f in (*held, *methods) for each in _used_by(f))]
    return any(isinstance(each, _GENERATORS) for each in reached) or any(
        name in ("random", "default_rng") or name.startswith("rand")
        for each in (*held, *methods)
        if inspect.isfunction(each)
        for name in each.__code__.co_names
    )


def _used_by(function: Any) -> Iterator[Any]:
    if inspect.isfunction(function):
        used = inspect.getclosurevars(function)
        yield from (*used.nonlocals.values(), *used.globals.values())
