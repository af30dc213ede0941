"""Explores levels with no reward, then solves unseen ones. Other flags go to `distcov run`.

    python experiments/studies/levels.py --env=envpool:MiniGrid-DoorKey-8x8-v0 --steps=600000

A level is finished if its episode terminates. The script prints the share that the explorer
finishes in each fifth of its steps, and the share that the policy from `solve` does.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import distcov
from distcov.config.flags import parse_flags
from distcov.storage.experience import open_experience
from experiments.record import record, record_curve, show

EPISODES, PARTS = 500, 5


def trial(settings: dict, folder: Path) -> dict[str, float]:
    run, began = folder / "run", time.perf_counter()
    summary = distcov.run(**settings, out=run, quiet=True).summary
    explored = time.perf_counter()
    options = {"data": str(run), "evaluation": {"episodes": EPISODES}, "quiet": True}
    solved = distcov.solve(run, **options, out=folder / "solved").summary

    pieces = [piece.arrays for piece in open_experience(run, "the run").parts()]
    lengths, ended = (np.concatenate([p[key] for p in pieces]) for key in ("lengths", "terminated"))
    ends = lengths.cumsum()[ended]
    record_curve(settings["seed"], lambda steps: (ends <= steps).sum(), settings["steps"])
    part = (lengths.cumsum() - 1) * PARTS // lengths.sum()
    curve = " ".join(f"{ended[part == index].mean():.0%}" for index in range(PARTS))
    print(f"{summary['algorithm']} finishes {curve}; solved by {solved['method']}")
    return {
        "solved": solved["ended_share"],
        "return": solved["mean_return"],
        "finished while exploring": ended.sum(),
        "seconds to explore": explored - began,
        "seconds to solve": time.perf_counter() - explored,
        "steps a second": summary["env_steps"] / (explored - began),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--env", required=True)
    parser.add_argument("--steps", type=int, default=600_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    options, flags = parser.parse_known_args()
    given = {"env": options.env, "steps": options.steps, "wandb": "disabled"} | parse_flags(flags)
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in options.seeds:
            results.append(trial(given | {"seed": seed}, Path(options.keep or scratch, str(seed))))
            record(seed, results[-1])
    show("mean:", {key: np.mean([each[key] for each in results]) for key in results[0]})


if __name__ == "__main__":
    main()
