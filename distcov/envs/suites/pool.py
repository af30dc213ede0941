"""A task of EnvPool as one Gymnasium environment. Saved specs name this module."""

import os
import string
import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box, Dict, Text

from distcov.envs.suites.packages import ENVPOOL, matching_id
from distcov.errors import InputError, unknown

PREFIX = "envpool:"
NO_LIMIT = 2**31 - 1
RESERVED = {
    "num_envs": "env.task_episodes is the size of a pool",
    "batch_size": "env.task_episodes is the size of a pool",
    "seed": "the run's seed gives each episode its own",
    "env_seed": "the run's seed gives each episode its own",
}
"""The options of EnvPool that distcov sets, and what takes their place."""
MAKE_OPTIONS = ("from_pixels", "render_mode", "render_width", "render_height", "render_camera_id")
"""The options that `envpool.make` takes beside those of a task."""


def find_task(task_id: str) -> EnvSpec:
    """The spec of `envpool:task_id`, in any letter case. Without a version, the newest."""
    ENVPOOL.load(PREFIX + task_id)
    known = import_module("envpool").list_all_envs()
    if not (found := matching_id(task_id, known)):
        raise unknown("environment", PREFIX + task_id, [PREFIX + each for each in known])
    return EnvSpec(PREFIX + found, PoolEnv, kwargs={"task_id": found})  # type: ignore[arg-type]


def is_pooled(target: object) -> bool:
    return isinstance(target, EnvSpec) and target.entry_point is PoolEnv


class PoolEnv(gym.Env[Any, Any]):
    """A pool of one. EnvPool takes seeds only when a pool is made, so a seeded `reset` makes one.

    `options` are EnvPool's. They are kept in one argument, since `gymnasium.make` would take
    `max_episode_steps` for itself.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self, task_id: str, options: Mapping[str, Any] | None = None, render_mode: str | None = None
    ) -> None:
        ENVPOOL.load(PREFIX + task_id)
        self._task_id, self._envpool = task_id, import_module("envpool")
        self._options = {"render_mode": render_mode, **(options or {})}
        self._check_options()
        self.render_mode = self._options["render_mode"]
        spec = self._envpool.make_spec(task_id, **self._options)
        self._config = spec.config._asdict()
        if (players := self._config["max_num_players"]) > 1:
            raise InputError(f"{PREFIX}{task_id} has {players} players, and distcov plays one.")
        with warnings.catch_warnings(action="ignore"):  # of bounds that it rounds to float32
            self.observation_space = _repaired(spec.gymnasium_observation_space)
            self.action_space = _repaired(spec.gymnasium_action_space)
        # MiniGrid's own mission is text, which EnvPool hands out as bytes.
        self._has_mission = "mission_bytes" in self._config
        if self._has_mission:
            mission = Text(self._config["mission_bytes"], min_length=0, charset=string.printable)
            self.observation_space = Dict({**self.observation_space, "mission": mission})
        self._pool: Any = None
        self._is_running = False

    @property
    def step_limit(self) -> int | None:
        limit = self._config["max_episode_steps"]
        return limit if 0 < limit < NO_LIMIT else None

    def new_pool(self, seeds: Sequence[int]) -> Any:
        """A pool whose i-th environment starts as this one does after `reset(seed=seeds[i])`."""
        options = {"num_threads": min(len(seeds), _cores()), **self._options}
        return self._envpool.make_gymnasium(
            self._task_id, num_envs=len(seeds), seed=list(seeds), **options
        )

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        super().reset(seed=seed)
        if options:
            raise ValueError("EnvPool takes no reset options")
        # With `episodic_life`, the `reset` of a used pool goes on with the same game.
        if seed is not None or self._pool is None or self._config.get("episodic_life"):
            self.close()
            seed = int(self.np_random.integers(2**31)) if seed is None else seed % 2**31
            self._pool = self.new_pool([seed])
        with warnings.catch_warnings(action="ignore"):  # the pool builds its spaces again
            observations, info = self._pool.reset()
        self._is_running, self._steps = True, 0
        return self._observation(observations), _first(info)

    def step(self, action: Any) -> Any:
        if not self._is_running:  # the pool would start an episode, and report that as a step
            raise gym.error.ResetNeeded("call reset() before step(), and after an episode's end")
        observations, rewards, ended, cut, info = self._pool.step(_batch_of_one(action))
        self._steps += 1
        # Some tasks, such as CliffWalking, take a limit and then ignore it.
        terminated, truncated = bool(ended[0]), bool(cut[0]) or self._steps == self.step_limit
        self._is_running = not (terminated or truncated)
        reward = float(rewards[0])
        return self._observation(observations), reward, terminated, truncated, _first(info)

    def render(self) -> Any:
        frames = self._pool.render() if self.render_mode else None
        return None if frames is None else frames[0]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()
        self._pool, self._is_running = None, False

    def _observation(self, observations: Any) -> Any:
        observation = _first(observations)
        if self._has_mission:
            observation["mission"] = observation["mission"].tobytes().rstrip(b"\0").decode()
        return observation

    def _check_options(self) -> None:
        name = PREFIX + self._task_id
        defaults = self._envpool.make_spec(self._task_id).config._asdict()
        for option, value in self._options.items():
            if option in RESERVED:
                reason = RESERVED[option]
                raise InputError(f"env.kwargs.{option} cannot be set for {name}: {reason}.")
            if option in MAKE_OPTIONS:
                continue
            if option not in defaults:
                allowed = {*defaults, *MAKE_OPTIONS} - set(RESERVED)
                raise unknown(f"argument of {name}", option, allowed)
            try:
                self._envpool.make_spec(self._task_id, **{option: value})
            except TypeError:  # whose own text lists the types of all options, and names none
                raise InputError(
                    f"env.kwargs.{option} is {value!r}, and {name} needs a value of the same type "
                    f"as its default, {defaults[option]!r}."
                ) from None
            except (AssertionError, RuntimeError, ValueError):
                pass  # it may be sound beside the other options


def _cores() -> int:
    """How many threads a pool may use. A Ray worker gets one, since every core has a worker."""
    if "RAY_RAYLET_PID" in os.environ:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _repaired(space: gym.Space[Any]) -> Any:
    """EnvPool writes the least positive float where it means no lower bound."""
    if isinstance(space, Dict):
        return Dict({key: _repaired(part) for key, part in space.items()})
    if not (isinstance(space, Box) and space.low.dtype.kind == "f"):
        return space
    limits = np.finfo(space.low.dtype)
    low = np.where(space.low == limits.tiny, -np.inf, space.low)
    high = np.where(space.high == limits.max, np.inf, space.high)
    return Box(low, high, space.shape, space.low.dtype.type)


def _first(batch: Any) -> Any:
    if isinstance(batch, dict):
        return {key: _first(part) for key, part in batch.items()}
    return batch[0]


def _batch_of_one(action: Any) -> Any:
    if isinstance(action, dict):
        return {key: _batch_of_one(part) for key, part in action.items()}
    return np.asarray(action)[None]
