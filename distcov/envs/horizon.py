"""An environment's time limit, and the horizon of a run that gives none."""

from collections.abc import Callable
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
LEVELS, MOST_STEPS = 16, 10**6
_ANOTHER = "--horizon sets another."


class Limit(NamedTuple):
    steps: int
    advice: str
    """How to change it."""


class Horizon(NamedTuple):
    steps: int
    note: str = ""
    """If neither the config nor the environment gave it."""
    warning: str = ""
    """If it was capped."""


def time_limit(env: Env) -> Limit | None:
    """The shortest limit, of the `TimeLimit` wrappers and of a simulator that keeps its own."""
    limits = []
    while isinstance(env, gym.Wrapper):
        if isinstance(env, TimeLimit):
            limits.append(Limit(env._max_episode_steps, TIME_LIMIT_ADVICE))
        env = env.env
    for steps, setting in (
        (atari.step_limit(env), "max_num_frames_per_episode"),
        (control.step_limit(env), "task_kwargs.time_limit, in seconds,"),
        (env.step_limit if isinstance(env, PoolEnv) else None, "max_episode_steps"),
    ):
        if steps:
            limits.append(Limit(steps, f"env.kwargs.{setting} moves that."))
    return min(limits, default=None)


def counted_limit(env: Env, reset: Callable[[int], object]) -> int | None:
    """The limit of an environment that counts its own steps, and keeps it under a usual name.

    BabyAI sets its limit for each level in `reset`, which is called with a seed. It takes no step.
    """
    core = env.unwrapped
    for name in OWN_LIMIT_NAMES:
        limits = [getattr(core, name, None)]
        for seed in range(LEVELS) if limits == [0] else ():
            reset(seed)
            limits.append(getattr(core, name))
        if steps := [int(each) for each in limits if isinstance(each, Integral) and int(each) > 1]:
            return max(steps) if max(steps) <= MOST_STEPS else None
    return None


def choose_horizon(
    name: str, given: int | None, core: Env, limit: int | None, suggested: int | None, size: int
) -> Horizon:
    """`suggested` is the environment's own count or default, and `size` an observation's bytes."""
    if steps := given or (core.horizon if isinstance(core, ArrayEnv) else None):
        if (needed := (steps + 1) * size) > MAX_EPISODE_BYTES:
            raise InputError(
                f"an episode of {steps:,} steps would take {needed / 2**30:,.1f} GiB, and the "
                f"limit is {MAX_EPISODE_BYTES // 2**30} GiB. Lower the horizon, or shrink the "
                "observations."
            )
        return Horizon(steps)
    own = limit or max(getattr(core.spec, "max_episode_steps", None) or 0, 0) or suggested
    steps, most = own or DEFAULT_HORIZON, DEFAULT_EPISODE_BYTES // size
    if steps <= most:
        note = f"{name} declares no time limit, so the horizon is {steps} steps. {_ANOTHER}"
        return Horizon(steps, "" if own else note)
    capped = most - most % 10 ** (len(str(most)) - 1)
    usual = f"{name} allows episodes of {own:,} steps" if own else f"The default is {steps} steps"
    return Horizon(
        capped,
        warning=f"The horizon is capped at {capped:,} steps. {usual}, whose observations would "
        f"take {steps * size / 1e6:,.0f} MB. {_ANOTHER}",
    )
