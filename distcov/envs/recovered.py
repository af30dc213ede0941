"""An environment that Gymnasium cannot describe, as JSON and back. Saved specs name this module."""

import sys
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs

from distcov.envs.loading.arguments import Unsaved, decode_value, encode_value
from distcov.envs.loading.naming import attribute_of
from distcov.envs.loading.portable import is_installed
from distcov.envs.loading.recipe import Env, Recipe

WIDER_START = "distcov_wider_start"
"""The reset option that stands for the run's options while a planner trains."""


class Unwritable(Exception):
    """Why another process could not make this environment from JSON."""


class Writer:
    """Writes values as JSON that keeps their types, and classes and functions as their names."""

    def __init__(self) -> None:
        self.folders: list[str] = []
        """Where the packages are that were named and are not installed."""
        self.is_plain = True
        """Whether Gymnasium alone can read all that was written."""

    def write(self, value: Any) -> Any:
        try:
            return encode_value(value, self._located)
        except Unsaved as error:
            raise Unwritable(f"an argument of the type {error} cannot be saved as JSON") from None

    def name(self, creator: Any) -> str:
        """`module:name`, or `file.py:name` for a file that is not installed."""
        source, name = getattr(creator, "__module__", ""), getattr(creator, "__qualname__", "")
        module = sys.modules.get(source)
        file = getattr(module, "__file__", None)
        # Importing the calling script by its path would run it again.
        if attribute_of(module, name) is not creator or source in ("__main__", "__mp_main__"):
            raise Unwritable(
                f"{name or type(creator).__name__} cannot be imported by its name. Define it with "
                "`class` or `def` at the top level of a file other than the running script"
            )
        if file is None or is_installed(file):
            return f"{source}:{name}"
        self.is_plain, path = False, Path(file).absolute()
        depth = source.count(".") + (path.stem == "__init__")
        if not depth:
            return f"{path}:{name}"
        self.folders.append(str(path.parents[depth]))
        return f"{source}:{name}"

    def _located(self, value: Any) -> Any:
        """A path, class or function in a form that is found from any folder."""
        self.is_plain &= type(value) is dict and all(type(key) is str for key in value)
        if isinstance(value, Path) and value.exists():
            return value.absolute()
        return {"$import": self.name(value)} if callable(value) else value


def arguments_of_make(recipe: Recipe, options: Any, wider_options: Any) -> dict[str, Any]:
    writer, target = Writer(), recipe.target
    if isinstance(target, EnvSpec):
        target = replace(target, vector_entry_point=None)
    parts = writer.write([target, recipe.kwargs, recipe.wrappers, options, wider_options])
    return {"distcov_recipe": parts, "distcov_folders": sorted(set(writer.folders))}


def make(distcov_recipe: list[Any], distcov_folders: list[str], **more: Any) -> Env:
    """The entry point of a saved spec. `more` goes to the environment, as `render_mode` does."""
    sys.path.extend(folder for folder in distcov_folders if folder not in sys.path)
    target, kwargs, wrappers, options, wider_options = decode_value(distcov_recipe)
    return Recovered(Recipe(target, kwargs | more, wrappers)(), options, wider_options)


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
