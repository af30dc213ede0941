"""Covers of twelve Gymnasium environments from `linf` with its default cells, against uniform play.

Each saved cover is loaded and replayed in the plain environment, and so is uniform play, for as
many fresh episodes. Runs already in FOLDER are used again, or resumed.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np

import distcov
from distcov.config.layers import load_config
from distcov.policies import Policy, UniformPolicy
from distcov.seeds import Seed
from distcov.setup.probe import probe
from distcov.setup.resolve import Setup, set_up

ENVIRONMENTS = (
    "CartPole-v1",
    "Acrobot-v1",
    "MountainCar-v0",
    "MountainCarContinuous-v0",
    "Pendulum-v1",
    "FrozenLake-v1",
    "CliffWalking-v1",
    "Taxi-v3",
    "Blackjack-v1",
    "MiniGrid-FourRooms-v0",
    "PointMaze_Medium-v3",
    "HalfCheetah-v5",
)
EPISODES = 200


def cells_visited(setup: Setup, draw_policy: Callable[[np.random.Generator], Policy]) -> int:
    env, problem = gym.make(setup.environment.name), setup.problem
    rng, visited = np.random.default_rng(0), set()
    for episode in range(EPISODES):
        policy, path = draw_policy(rng), []
        observation, _ = env.reset(seed=episode)
        for step in range(problem.horizon):
            path.append(observation)
            action = policy.act(observation, step, rng)
            assert env.action_space.contains(action)
            observation, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                break
        visited.update(problem.cells.keys(problem.spaces.observations.rows(path)).tolist())
    return len(visited)


def summary_of(folder: Path) -> dict:
    return json.loads((folder / "summary.json").read_text())


def row(name: str, folder: Path) -> str:
    if not folder.exists():
        # Neither the actors nor the measurements along the way change a cover.
        plain = {"actors": 0, "evaluation": {"episodes": 0}, "wandb": "disabled"}
        distcov.run(env=name, algorithm="linf", out=folder, quiet=True, **plain)
    elif summary_of(folder)["status"] != "finished":
        distcov.resume(folder, quiet=True)
    summary = summary_of(folder)
    setup = set_up(load_config(folder / "config.yaml", {}))
    cover = cells_visited(setup, distcov.load_cover(folder).sample)
    uniform = cells_visited(setup, lambda _: UniformPolicy(setup.problem.spaces))
    cells = summary["cells"].partition(",")[0].partition(" on ")[0]
    probes = probe(setup.environment, Seed(setup.config.seed).child("probe")).usage
    steps = summary["env_steps"] - probes.env_steps
    return f"| {name} | {cells} | {cover:,} | {uniform:,} | {steps:,} |"


def main(folder: str, *names: str) -> None:
    print("| Environment | Cells | Cover | Uniform play | Steps to learn |\n|---|---|--:|--:|--:|")
    for name in names or ENVIRONMENTS:
        print(row(name, Path(folder) / name), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*", metavar="ENV")
    options = parser.parse_args()
    main(options.folder, *options.names)
