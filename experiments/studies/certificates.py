"""Exact planning: the three Gymnasium runs, and how one round of the loop grows with the states.

Each run is a process of its own, timed from start to exit. Seeds change only the random MDPs of
the scaling case, since exact plans draw no random number.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np

import distcov
from distcov.algorithms.linf import linf_cover
from distcov.exact import FiniteMDP, Table, reachable

HORIZONS = {"FrozenLake8x8-v1": 30, "CliffWalking-v1": 20, "Taxi-v3": 20}


def run(env: str, flags: list[str]) -> None:
    with tempfile.TemporaryDirectory() as out:
        words = ["frozenlake", f"--env={env}", f"--horizon={HORIZONS[env]}", f"--out={out}"]
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "distcov", "run", *words, *flags, "--quiet"], check=True
        )
        seconds = time.perf_counter() - began
        summary = json.loads(Path(out, "summary.json").read_text())
        members = [distcov.load_cover(out, step=step).members for step in range(HORIZONS[env])]

    mdp, bounds = FiniteMDP.from_gymnasium(gym.make(env)), summary["certificate"]
    lower, upper = (np.array([step[side] for step in bounds]) for side in ("lower", "upper"))
    pairs = [reachable(mdp, step).sum() * mdp.actions for step in range(len(bounds))]
    print(
        f"{env}: {seconds:.1f} s. Last step [{lower[-1]:.2f}, {upper[-1]:.2f}], {members[-1]} "
        f"members. At worst: upper / C∞ {(upper / summary['linf_coverability']).max():.3f}, "
        f"upper / lower {(upper / lower).max():.3f}, members {max(members)}, "
        f"members − pairs {np.subtract(members, pairs).max()}",
        flush=True,
    )


def sparse_mdp(states: int, seed: int) -> FiniteMDP:
    """Four actions, each with three next states anywhere in the MDP. Episodes start anywhere."""
    rng, pairs = np.random.default_rng(seed), np.arange(4 * states).repeat(3)
    probabilities = rng.dirichlet(np.ones(3), 4 * states).ravel()
    table = Table.of((states, 4), pairs, rng.integers(states, size=len(pairs)), probabilities)
    return FiniteMDP(np.full(states, 1 / states), (table,))


def round_cost(states: int, seed: int, rounds: int = 20) -> tuple[float, int]:
    """The seconds of one round at step 19, and the peak bytes of the MDP and one round."""
    mdp, seconds = sparse_mdp(states, seed), []
    for _ in range(5):
        began = time.perf_counter()
        linf_cover(mdp, None, 19, 1 / rounds, reference="uniform")
        seconds.append((time.perf_counter() - began) / rounds)
    tracemalloc.start()
    linf_cover(sparse_mdp(states, seed), None, 19, 1, reference="uniform")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to distcov run.")
    parser.add_argument("--envs", nargs="*", choices=HORIZONS, default=list(HORIZONS))
    parser.add_argument("--states", nargs="*", type=int, default=[200, 2000, 20_000])
    parser.add_argument("--seeds", type=int, default=1)
    options, flags = parser.parse_known_args()
    for seed in range(options.seeds):
        for states in options.states:
            seconds, peak = round_cost(states, seed)
            print(f"{states:,} states, seed {seed}: {seconds * 1e3:.2f} ms, {peak / 1e6:.2f} MB")
    for env in options.envs:
        run(env, flags)


if __name__ == "__main__":
    main()
