"""Explores a goal environment with no reward, then solves for all its goals at once.

    python experiments/studies/goals.py --env=FetchPush-v4 --steps=300000
    python experiments/studies/goals.py --env=PointMaze_Large-v3 --steps=400000 --corner

The solved policy is scored in Gymnasium's own environment. Other flags go to `distcov run`.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import gymnasium_robotics
import numpy as np

import distcov
from distcov.config.flags import parse_flags
from experiments.record import record, show

FIRST_SEED = 10**6
CORNER, FAR_CORNER = {"reset_cell": [1, 1]}, np.array([4.5, -3.0])
"""In the large maze: the top left square, and the middle of the bottom right one."""


def goals_reached(
    env: gym.Env, act: Callable[[Any, int], Any], episodes: int, options: dict | None = None
) -> float:
    """The share of episodes that end at their goal, by the environment's own `info`.

    Those that begin solved are left out.
    """
    reached = []
    for seed in range(FIRST_SEED, FIRST_SEED + episodes):
        observation, info = env.reset(seed=seed, options=options)
        goal, pay = observation["desired_goal"], env.unwrapped.compute_reward
        if pay(observation["achieved_goal"], goal, info) == pay(goal, goal, info):
            continue
        step, done = 0, False
        while not done:
            observation, _, terminated, truncated, info = env.step(act(observation, step))
            step, done = step + 1, terminated or truncated
        reached.append(bool(info.get("is_success", info.get("success"))))
    return sum(reached) / len(reached)


def far_corner(observations: dict, actions: np.ndarray, next_observations: dict) -> np.ndarray:
    return np.linalg.norm(next_observations["achieved_goal"] - FAR_CORNER, axis=1) <= 0.45


def trial(settings: dict, folder: Path, options: argparse.Namespace) -> dict[str, float]:
    run, began = folder / "run", time.perf_counter()
    summary = distcov.run(**settings, out=run, quiet=True).summary
    explored = time.perf_counter()
    solved = distcov.solve(run, data=str(run), out=folder / "solved", quiet=True)
    figures = {
        "seconds to explore": explored - began,
        "seconds to solve": time.perf_counter() - explored,
        "success_rate": solved.summary["success_rate"],
    }
    print(f"explored by {summary['algorithm']}, solved by {solved.summary['method']}")
    rng, start = np.random.default_rng(0), CORNER if options.corner else None
    figures["goals reached"] = goals_reached(
        gym.make(options.env), lambda *seen: solved.policy.act(*seen, rng), options.episodes, start
    )
    if options.corner:
        given = {"data": str(run), "reward": far_corner, "evaluation": {"episodes": 20}}
        far = distcov.solve(run, **given, out=folder / "corner", quiet=True).summary
        figures |= {"far corner": far["success_rate"], "its return": far["mean_return"]}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--env", required=True)
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--episodes", type=int, default=300, help="that score the policy")
    parser.add_argument("--corner", action="store_true", help="start in the large maze's corner")
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    options, flags = parser.parse_known_args()
    gym.register_envs(gymnasium_robotics)
    env = {"id": options.env} | ({"reset_options": CORNER} if options.corner else {})
    given = {"env": env, "steps": options.steps, "wandb": "disabled"} | parse_flags(flags)
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in options.seeds:
            folder = Path(options.keep or scratch, str(seed))
            results.append(trial(given | {"seed": seed}, folder, options))
            record(seed, results[-1])
    show("mean:", {key: np.mean([each[key] for each in results]) for key in results[0]})


if __name__ == "__main__":
    main()
