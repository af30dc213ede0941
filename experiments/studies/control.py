"""Explores a body of DeepMind Control with no reward, then learns its tasks from those steps alone.

    python experiments/studies/control.py walker
    python experiments/studies/control.py cheetah --algorithm=uniform --env.actions=continuous

Other flags go to `distcov run`.
"""

import argparse
import tempfile
from pathlib import Path

import distcov
from distcov.config.flags import parse_flags
from experiments.record import record
from experiments.studies import body_tasks

TASKS = {"walker": ("stand", "walk", "run"), "cheetah": ("run", "backward")}
EPISODES = 10


def trial(body: str, settings: dict, folder: Path) -> dict[str, float]:
    run = distcov.run(env=f"dm_control/{body}-run-v0", **settings, out=folder / "data", quiet=True)
    figures = {"seconds to explore": run.summary["seconds"], "seconds to solve": 0}
    for task in TASKS[body]:
        given = {"data": str(run.folder), "evaluation.episodes": EPISODES, "out": folder / task}
        reward = getattr(body_tasks, f"{body}_{task}")
        solved = distcov.solve(run.folder, reward=reward, **given, quiet=True).summary
        figures["seconds to solve"] += solved["seconds"] / len(TASKS[body])
        figures[task] = solved["mean_return"]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("body", choices=TASKS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    options, flags = parser.parse_known_args()
    given = {"steps": 500_000, "actors": 0, "evaluation.episodes": 0, "wandb": "disabled"}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in options.seeds:
            settings, folder = given | parse_flags(flags), Path(options.keep or scratch, str(seed))
            record(seed, trial(options.body, settings | {"seed": seed}, folder))


if __name__ == "__main__":
    main()
