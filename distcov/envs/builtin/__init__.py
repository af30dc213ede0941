"""The built-in environments, which register with Gymnasium under `distcov/`."""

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


def register_built_in() -> None:
    for name, (entry_point, steps) in BUILT_IN.items():
        if f"{NAMESPACE}/{name}" not in gym.registry:
            gym.register(f"{NAMESPACE}/{name}", entry_point, max_episode_steps=steps)
