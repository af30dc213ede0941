"""What a Minari dataset's spec runs to recover its environment. Stored specs name this module."""

import sys
from copy import deepcopy
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs

from distcov.envs.loading.arguments import decode_value
from distcov.envs.loading.recipe import Env, EnvRecipe

WIDER_START = "distcov_wider_start"
"""The reset option that stands for the run's options while a planner trains."""


def make(distcov_recipe: list[Any], distcov_folders: list[str], **more: Any) -> Env:
    """The entry point of a saved spec. `more`, such as `render_mode`, goes to the environment."""
    sys.path.extend(folder for folder in distcov_folders if folder not in sys.path)
    target, kwargs, wrappers, options, wider_options = decode_value(distcov_recipe)
    return Recovered(EnvRecipe(target, kwargs | more, wrappers)(), options, wider_options)


class Recovered(gym.Wrapper[Any, Any, Any, Any]):
    """Resets with the run's options, unless it is given others."""

    def __init__(self, env: Env, options: Any, wider_options: Any) -> None:
        super().__init__(env)
        self._options, self._wider_options = options, wider_options

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """Without the wrappers inside, which `make` applies itself."""
        return self.unwrapped.spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if options and WIDER_START in options:
            options = deepcopy(self._wider_options)
        return self.env.reset(seed=seed, options=options or deepcopy(self._options))


class TerminalFirst(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """An episode that terminates at the horizon is not truncated too, as in distcov's data."""

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated and not terminated, info
