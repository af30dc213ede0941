"""Batched environments: the adapter for any Gymnasium environment, and the built-in ones."""

from distcov.envs.array_env import ArrayEnv, Hints
from distcov.envs.builtin import register_built_in
from distcov.envs.environment import Environment, open_environment
from distcov.envs.naming import find_callable
from distcov.envs.pilot import Prepared, prepare
from distcov.envs.portable import Portable
from distcov.envs.settings import CellSettings, EnvSettings

__all__ = [
    "ArrayEnv",
    "CellSettings",
    "EnvSettings",
    "Environment",
    "Hints",
    "Portable",
    "Prepared",
    "find_callable",
    "open_environment",
    "prepare",
]

register_built_in()
