"""An environment's time limit, and the horizon of a run that gives none."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Integral
from typing import NamedTuple

import gymnasium as gym
from gymnasium.wrappers import TimeLimit

from distcov.envs.array_env import ArrayEnv
from distcov.envs.loading.recipe import Env
from distcov.envs.suites import atari, control
from distcov.envs.suites.pool import PoolEnv
from distcov.errors import InputError

DEFAULT_HORIZON = 200
DEFAULT_EPISODE_BYTES = 100 * 2**20
"""A default horizon is cut to where the observations of one episode fit in this."""
MAX_EPISODE_BYTES = 4 * 2**30
TIME_LIMIT_ADVICE = "With a registered id, env.kwargs.max_episode_steps moves that."
OWN_LIMIT_NAMES = "max_steps", "max_episode_steps", "_max_episode_steps", "max_episode_length"
SAMPLED_LEVELS, MAX_OWN_LIMIT = 16, 10**6
_ANOTHER = "--horizon sets another."


class StepLimit(NamedTuple):
    steps: int
    advice: str
    """How to change it."""


class Horizon(NamedTuple):
    steps: int
    note: str = ""
    """Where it came from, unless the config or a declared time limit gave it."""
    warning: str = ""
    """Says so if it was capped."""


def time_limit(env: Env) -> StepLimit | None:
    """The shortest limit, of the `TimeLimit` wrappers and of a simulator that keeps its own."""
    limits = []
    while isinstance(env, gym.Wrapper):
        if isinstance(env, TimeLimit):
            limits.append(StepLimit(env._max_episode_steps, TIME_LIMIT_ADVICE))
        env = env.env
    for steps, setting in (
        (atari.step_limit(env), "max_num_frames_per_episode"),
        (control.step_limit(env), "task_kwargs.time_limit, in seconds,"),
        (env.step_limit if isinstance(env, PoolEnv) else None, "max_episode_steps"),
    ):
        if steps:
            limits.append(StepLimit(steps, f"env.kwargs.{setting} moves that."))
    return min(limits, default=None)


def counted_limit(env: Env, reset: Callable[[int], object]) -> Horizon | None:
    """The limit of an environment or wrapper that counts its own steps under a usual name.

    If `reset(seed)` sets it, as in BabyAI, it is the longest among several levels.
    """
    limits = [_limit_attribute(env)]
    with suppress(Exception):  # the probes explain what is wrong with a reset
        for seed in range(SAMPLED_LEVELS):
            reset(seed)
            limits.append(_limit_attribute(env))
            if len(set(limits)) == 1:
                break
    return max(filter(None, limits[1:] or limits), default=None)


def _limit_attribute(env: Env) -> Horizon | None:
    """The shortest limit among the layers of `env`."""
    inner = _limit_attribute(env.env) if isinstance(env, gym.Wrapper) else None
    for name in OWN_LIMIT_NAMES:
        steps = getattr(env, name, None)
        if isinstance(steps, Integral) and 1 < int(steps) <= MAX_OWN_LIMIT:
            note = f"The horizon is {steps:,} steps, from {type(env).__name__}.{name}. {_ANOTHER}"
            return inner if inner and inner.steps <= int(steps) else Horizon(int(steps), note)
    return inner


def choose_horizon(
    name: str, given: int | None, core: Env, own: Horizon | None, size: int
) -> Horizon:
    """`own` is the environment's limit or default, and `size` an observation's bytes."""
    if steps := given or (core.horizon if isinstance(core, ArrayEnv) else None):
        if (needed := (steps + 1) * size) > MAX_EPISODE_BYTES:
            raise InputError(
                f"an episode of {steps:,} steps would take {needed / 2**30:,.1f} GiB, and the "
                f"limit is {MAX_EPISODE_BYTES // 2**30} GiB. Lower the horizon, or shrink the "
                "observations."
            )
        return Horizon(steps)
    note = f"{name} declares no time limit, so the horizon is {DEFAULT_HORIZON} steps. {_ANOTHER}"
    steps, most = own.steps if own else DEFAULT_HORIZON, DEFAULT_EPISODE_BYTES // size
    if steps <= most:
        return own or Horizon(steps, note)
    capped = most - most % 10 ** (len(str(most)) - 1)
    usual = f"{name} allows episodes of {steps:,} steps" if own else f"The default is {steps} steps"
    return Horizon(
        capped,
        warning=f"The horizon is capped at {capped:,} steps. {usual}, whose observations would "
        f"take {steps * size / 1e6:,.0f} MB. {_ANOTHER}",
    )
