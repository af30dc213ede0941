"""Cells that `distcov run` reaches on the paper's environments, with its time and peak memory.

Each run is a process of its own, timed from start to exit. Its saved cover then plays fresh
episodes in Gymnasium's own environment, and the cells are counted here, without distcov's code.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import psutil

import distcov
from experiments.record import record

HORIZON = 200


@dataclass(frozen=True)
class Case:
    words: tuple[str, ...]
    env: str
    start: tuple[float, float]
    bins: tuple[int, int]
    bounds: tuple[tuple[float, float], tuple[float, float]]


CAR = "MountainCarContinuous-v0", (-0.5, 0.0)
CAR_BOUNDS = (-1.2, 0.6), (-0.07, 0.07)
CASES = {
    "mountaincar": Case(("mountaincar",), *CAR, (12, 11), CAR_BOUNDS),
    "fine": Case(("mountaincar", "--cells.bins=[48,44]"), *CAR, (48, 44), CAR_BOUNDS),
    "pendulum": Case(
        ("pendulum",), "Pendulum-v1", (np.pi, 0.0), (8, 8), ((-np.pi, np.pi), (-8, 8))
    ),
}


def run(words: list[str], memory: bool) -> tuple[float, float]:
    """Seconds, and the peak of resident bytes summed over all processes (0 unless `memory`)."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "distcov", "run", *words, "--quiet"])
    while memory and process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, words)
    return time.perf_counter() - began, peak


def replayed_cells(folder: str, case: Case, episodes: int, seed: int) -> int:
    cover, rng = distcov.load_cover(folder), np.random.default_rng(seed)
    seen = []
    for policy, count in zip(cover.policies, rng.multinomial(episodes, cover.weights), strict=True):
        envs = [gym.make(case.env).unwrapped for _ in range(count)]
        for env in envs:
            env.reset(seed=seed)
            env.state = np.array(case.start, env.state.dtype)
        observations = [getattr(env, "_get_obs", env.state.copy)() for env in envs]
        for step in range(HORIZON):
            if not envs:
                break
            seen += observations
            actions = policy.probabilities(observations, step).cumsum(1) > rng.random(
                (len(envs), 1)
            )
            pushes = (actions.argmax(axis=1)[:, None] - 1).astype(np.float32)
            outcomes = [env.step(push) for env, push in zip(envs, pushes, strict=True)]
            envs = [env for env, outcome in zip(envs, outcomes, strict=True) if not outcome[2]]
            observations = [outcome[0] for outcome in outcomes if not outcome[2]]

    points = np.array(seen, np.float64)
    if case.env == "Pendulum-v1":
        points = np.column_stack([np.arctan2(points[:, 1], points[:, 0]), points[:, 2]])
    counts, _ = np.histogramdd(points.clip(*np.transpose(case.bounds)), case.bins, case.bounds)
    return np.count_nonzero(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to distcov run.")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--replays", type=int, default=2000, help="episodes to count cells over")
    parser.add_argument("--memory", action="store_true", help="also watch memory, which takes time")
    options, flags = parser.parse_known_args()
    for name in options.cases:
        for seed in range(options.seeds):
            with tempfile.TemporaryDirectory() as out:
                words = [*CASES[name].words, *flags, f"--seed={seed}", f"--out={out}"]
                seconds, peak = run(words, options.memory)
                cells = replayed_cells(out, CASES[name], options.replays, seed)
            memory = {"memory GB": peak / 1e9} if peak else {}
            record(seed, {"cells": cells, "seconds": seconds} | memory, name)


if __name__ == "__main__":
    main()
