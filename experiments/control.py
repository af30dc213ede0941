"""Explore once with no reward, then learn several rewards from those steps alone.

    python experiments/control.py --env=bodies.py:Walker --out=runs/walker \\
        --rewards bodies.py:stand bodies.py:walk

It runs the default algorithm and uniform play, and gives each return's mean and standard deviation
over the seeds. What `--out` already holds is not run again. Other flags go to `distcov run`.
"""

import argparse
import json
import re
from functools import partial
from pathlib import Path

import numpy as np

import distcov
from distcov.config.flags import parse_flags

EPISODES = 10


def once(command, out):
    """The summary of `command`, which runs unless `out` holds its result."""
    if not (out / "summary.json").exists():
        command(out=out, quiet=True)
    summary = json.loads((out / "summary.json").read_text())
    if summary["status"] != "finished":
        raise SystemExit(f"{out} is unfinished. Resume it or remove it.")
    return summary


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--env", required=True)
    parser.add_argument("--rewards", nargs="*", required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=500_000)
    parser.add_argument("--algorithms", nargs="+", default=["default", "uniform"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options, flags = parser.parse_known_args()
    given = {"env": options.env, "steps": options.steps, "wandb": "disabled"} | parse_flags(flags)

    for algorithm in options.algorithms:
        settings = given | ({} if algorithm == "default" else {"algorithm": algorithm})
        returns = {reward: [] for reward in options.rewards}
        for seed in options.seeds:
            run = options.out / f"{algorithm}-{seed}"
            summary = once(partial(distcov.run, **settings, seed=seed), run)
            print(f"{summary['algorithm']}, seed {seed}: {summary['seconds']:.0f} s", flush=True)
            for reward, found in returns.items():
                chosen = {"data": str(run), "reward": reward, "evaluation.episodes": EPISODES}
                out = Path(f"{run}-{re.split(r'[:/]', reward)[-1]}")
                summary = once(partial(distcov.solve, run, **chosen), out)
                found.append(summary["mean_return"])
                print(f"  {reward}: {found[-1]:.0f}, in {summary['seconds']:.0f} s", flush=True)
        for reward, found in returns.items():
            print(f"{algorithm}, {reward}: {np.mean(found):.0f} ± {np.std(found):.0f}", flush=True)


if __name__ == "__main__":
    main()
