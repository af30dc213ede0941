"""DeepMind Control, through Shimmy. OpenGL is needed only for pixels."""

import math
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec


def is_task(spec: EnvSpec) -> bool:
    creator = spec.entry_point
    return isinstance(creator, partial) and creator.func.__module__ == "shimmy.registration"


def make(task_id: str, arguments: Mapping[str, Any]) -> Any:
    creator: Any = gym.registry[task_id].entry_point
    env = creator(**arguments)
    if hasattr(env._env, "_step_limit"):  # a task of the suite, which observes no pixels
        task = env._env.task
        task.initialize_episode = partial(_initialize_without_opengl, task.initialize_episode)
    return env


def _initialize_without_opengl(initialize: Any, physics: Any) -> None:
    """A task with random terrain asks if there is an OpenGL context, and asking opens one."""
    from unittest.mock import patch

    with patch.object(type(physics), "contexts", physics._contexts):
        initialize(physics)


def step_limit(core: object) -> int | None:
    """The step at which the task ends an episode. None for any other environment."""
    module = sys.modules.get("shimmy.dm_control_compatibility")
    if module is None or not isinstance(core, module.DmControlCompatibilityV0):
        return None
    task = core._env
    if (steps := getattr(task, "_step_limit", None)) is None:
        # A composer task compares a sum of time steps, whose rounding may cost one step more.
        steps = getattr(task, "_time_limit", math.inf) / task.control_timestep()
    return math.ceil(steps) if math.isfinite(steps) else None
