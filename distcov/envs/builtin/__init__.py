"""The built-in environments, which register with Gymnasium under `distcov/`."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import gymnasium as gym

NAMESPACE = "distcov"

# Name: (entry point, default horizon). With None, the environment sets its own.
BUILT_IN: dict[str, tuple[str, int | None]] = {
    "MountainCar-v0": ("distcov.envs.builtin.classic:MountainCar", 200),
    "Pendulum-v0": ("distcov.envs.builtin.classic:Pendulum", 200),
    "Maze-v0": ("distcov.envs.builtin.maze:Maze", 50),
    "Lock-v0": ("distcov.envs.builtin.lock:Lock", None),
    "DeepSea-v0": ("distcov.envs.builtin.deepsea:DeepSea", None),
    "BlockMDP-v0": ("distcov.envs.builtin.finite:block_env", None),
    "LowRankMDP-v0": ("distcov.envs.builtin.finite:low_rank_env", None),
}


FORMER_MODULES = "classic", "deepsea", "finite", "lock", "maze"
"""Minari datasets of formats 1 and 2 name these as `distcov.envs.classic`, and so on."""


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as when a library looks through all modules for their files
            raise AttributeError(name)
        return getattr(import_module(f"{__name__}.{self.__name__.rpartition('.')[2]}"), name)


def register_built_in() -> None:
    for module in (f"distcov.envs.{name}" for name in FORMER_MODULES):
        sys.modules.setdefault(module, _FormerModule(module))
    for name, (entry_point, steps) in BUILT_IN.items():
        if f"{NAMESPACE}/{name}" not in gym.registry:
            gym.register(f"{NAMESPACE}/{name}", entry_point, max_episode_steps=steps)
