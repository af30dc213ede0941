"""Gymnasium's best-known tasks with default settings: explore with no reward, then solve.

    python experiments/studies/ordinary.py
    python experiments/studies/ordinary.py --tasks CartPole-v1 Pendulum-v1 --seeds 0

Run it after any change to a default. Each policy is scored in Gymnasium's own environment.
LunarLander needs the package `box2d`. Other flags go to `distcov run`.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import distcov
from distcov.config.flags import parse_flags
from experiments.record import record

STEPS = {
    "CartPole-v1": 30_000,
    "MountainCar-v0": 30_000,
    "MountainCarContinuous-v0": 30_000,
    "Pendulum-v1": 30_000,
    "Acrobot-v1": 30_000,
    "Reacher-v5": 30_000,
    "InvertedPendulum-v5": 30_000,
    "InvertedDoublePendulum-v5": 100_000,
    "LunarLander-v3": 100_000,
}
EPISODES, FIRST_SEED = 100, 10**6


def mean_return(env: gym.Env, act: Callable[[Any, int], Any]) -> float:
    total = 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + EPISODES):
        observation, _ = env.reset(seed=seed)
        step, done = 0, False
        while not done:
            observation, reward, terminated, truncated, _ = env.step(act(observation, step))
            total, step, done = total + float(reward), step + 1, terminated or truncated
    return total / EPISODES


def trial(task: str, seed: int, settings: dict[str, Any], folder: Path) -> dict[str, float]:
    unmeasured = {"evaluation": {"episodes": 0}, "quiet": True}
    given = {"env": task, "steps": STEPS[task], "seed": seed, "wandb": "disabled"} | settings
    began = time.perf_counter()
    run = distcov.run(**given, **unmeasured, out=folder / "run")
    explored = time.perf_counter()
    solved = distcov.solve(run.folder, **unmeasured, out=folder / "solved")
    ended = time.perf_counter()
    print(f"{task}: explored by {run.summary['algorithm']}, solved by {solved.summary['method']}")
    env, rng = gym.make(task), np.random.default_rng(seed)
    env.action_space.seed(seed)
    return {
        "return": mean_return(env, lambda *seen: solved.policy.act(*seen, rng)),
        "uniform": mean_return(env, lambda *_: env.action_space.sample()),
        "seconds to explore": explored - began,
        "seconds to solve": ended - explored,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--tasks", nargs="+", choices=STEPS, default=list(STEPS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in options.seeds:
            for task in options.tasks:
                folder = Path(options.keep or scratch, task, str(seed))
                record(seed, trial(task, seed, parse_flags(flags), folder), task)


if __name__ == "__main__":
    main()
