"""Algorithms on one environment with one budget of steps. Other flags go to `distcov run`.

    python experiments/studies/equal_steps.py --env=Acrobot-v1 --algorithms directions rnd
    python experiments/studies/equal_steps.py --env=level.py:Level --steps=300000 --solve

It counts the run's own cells in its experience and in fresh episodes of its cover. With `--solve`
it also gives the return of the policy that `solve` finds for the environment's reward.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import distcov
from distcov.config.flags import parse_flags
from distcov.config.layers import load_config
from distcov.setup.resolve import set_up
from distcov.storage.experience import open_experience


def trial(settings, solve, folder):
    summary = distcov.run(**settings, out=folder / "run", quiet=True).summary
    cells = set_up(load_config(folder / "run" / "config.yaml", {})).problem.cells
    keys, ends = [], []
    for part in open_experience(folder / "run", "the run").datasets():
        keys.append(np.unique(cells.keys(part.observations)))
        ends.append(part.terminated)
    ends = np.concatenate(ends)
    figures = {
        "steps": summary["env_steps"],
        "cells in the data": len(np.unique(np.concatenate(keys))),
        "cells of the cover": summary.get("states_visited", np.nan),
        "first termination": ends.argmax() + 1 if ends.any() else np.nan,
        "seconds": summary["seconds"],
    }
    if solve:
        options = {"data": str(folder / "run"), "evaluation": {"episodes": 20}, "quiet": True}
        solution = distcov.solve(folder / "run", **options, out=folder / "solved")
        figures["return"] = solution.summary["mean_return"]
    return summary["algorithm"], figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--env", required=True)
    parser.add_argument("--steps", type=int, default=150_000)
    parser.add_argument("--algorithms", nargs="+", default=[None], help="default: the run's choice")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--solve", action="store_true")
    options, flags = parser.parse_known_args()

    def show(label, figures):
        shown = (f"{key} {value:.{3 if key == 'return' else 0}f}" for key, value in figures.items())
        print(label, ", ".join(shown), flush=True)

    for algorithm in options.algorithms:
        given = {"env": options.env, "steps": options.steps, "wandb": "disabled"}
        given |= parse_flags(flags) | ({"algorithm": algorithm} if algorithm else {})
        results = []
        for seed in options.seeds:
            with tempfile.TemporaryDirectory() as folder:
                name, figures = trial(given | {"seed": seed}, options.solve, Path(folder))
            results.append(figures)
            show(f"{name}, seed {seed}:", figures)
        show(f"{name}, mean:", {key: np.mean([each[key] for each in results]) for key in figures})


if __name__ == "__main__":
    main()
