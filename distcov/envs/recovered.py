"""An environment that Gymnasium cannot describe, as JSON and back. Saved specs name this module."""

import sys
from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields, replace
from enum import Enum
from pathlib import Path, PurePath
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.utils import RecordConstructorArgs

from distcov.envs.naming import find_callable
from distcov.envs.portable import is_installed
from distcov.envs.recipe import Env, Recipe

WIDER_START = "distcov_wider_start"
"""The reset option that stands for the run's options while a planner trains."""

_TAG = "$type"
_READERS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "dict": dict,
    "path": Path,
    "array": lambda saved: np.array(saved[0], saved[1]).reshape(saved[2]),
    "number": lambda saved: np.dtype(saved[1]).type(saved[0]),
    "member": lambda saved: saved[0][saved[1]],
    "callable": lambda name: find_callable(name, "class or function"),
    "EnvSpec": lambda saved: EnvSpec(**saved),
    "WrapperSpec": lambda saved: WrapperSpec(**saved),
}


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
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is list:
            return [self.write(item) for item in value]
        if kind is dict and all(type(key) is str and key != _TAG for key in value):
            return {key: self.write(item) for key, item in value.items()}
        self.is_plain = False
        tag, content = self._tagged(value)
        return {_TAG: tag, "value": self.write(content)}

    def name(self, creator: Any) -> str:
        """`module:name`, or `file.py:name` for a file that is not installed."""
        source, name = getattr(creator, "__module__", ""), getattr(creator, "__qualname__", "")
        found = module = sys.modules.get(source)
        for part in name.split("."):
            found = getattr(found, part, None)
        file = getattr(module, "__file__", None)
        # Importing the calling script by its path would run it again.
        if found is not creator or source in ("__main__", "__mp_main__"):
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

    def _tagged(self, value: Any) -> tuple[str, Any]:
        if type(value) in (tuple, set, frozenset):
            return type(value).__name__, list(value)
        if type(value) is dict:
            return "dict", [list(pair) for pair in value.items()]
        if isinstance(value, PurePath):
            return "path", str(Path(value).absolute() if Path(value).exists() else value)
        if isinstance(value, Enum):
            return "member", [type(value), value.name]
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
            tag = "array" if isinstance(value, np.ndarray) else "number"
            return tag, [value.tolist(), value.dtype.str, list(value.shape)]
        if isinstance(value, EnvSpec | WrapperSpec):
            given = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
            return type(value).__name__, given
        if callable(value):
            return "callable", self.name(value)
        raise Unwritable(f"an argument of the type {type(value).__name__} cannot be saved as JSON")


def _read(value: Any) -> Any:
    if isinstance(value, list):
        return [_read(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _TAG in value:
        return _READERS[value[_TAG]](_read(value["value"]))
    return {key: _read(item) for key, item in value.items()}


def arguments_of_make(recipe: Recipe, options: Any, wider_options: Any) -> dict[str, Any]:
    writer, target = Writer(), recipe.target
    if isinstance(target, EnvSpec):
        target = replace(target, vector_entry_point=None)
    parts = writer.write([target, recipe.kwargs, recipe.wrappers, options, wider_options])
    return {"distcov_recipe": parts, "distcov_folders": sorted(set(writer.folders))}


def make(distcov_recipe: list[Any], distcov_folders: list[str], **more: Any) -> Env:
    """The entry point of a saved spec. `more` goes to the environment, as `render_mode` does."""
    sys.path.extend(folder for folder in distcov_folders if folder not in sys.path)
    target, kwargs, wrappers, options, wider_options = _read(distcov_recipe)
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
