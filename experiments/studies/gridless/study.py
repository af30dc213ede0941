"""Exploring without a grid: `linf_learned` against RND, the counting algorithms and uniform play.

    python -m experiments.studies.gridless.study [--out=runs/gridless]

Each trial is saved when it ends, and the same command goes on with those that are missing.
Further flags, such as --planner.discount=0.97, go to every method. See README.md here.
"""

import argparse
import json
import multiprocessing
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import t as student

from distcov.config.flags import parse_flags
from distcov.errors import InputError
from distcov.files import write_atomically
from distcov.reports.groups import SampleMean
from distcov.sampling.machine import available_cpus
from distcov.seeds import Seed
from experiments.studies.gridless.arenas import ARENAS
from experiments.studies.gridless.trials import LAST, METHODS, Trial, explore, reach

COVER, GOALS = "cover.json", "goals.json"


def saved(trial: Trial, name: str) -> dict[str, Any]:
    return json.loads((trial.folder() / name).read_text())


def work(name: str, job: tuple[Trial, Callable[[Trial], dict[str, Any]]]) -> str:
    trial, function = job
    result = function(trial)
    write_atomically(trial.folder() / name, json.dumps(result))
    return f"{trial.folder() / name}: {result['seconds']:.0f} s"


def complete(name: str, jobs: Iterable[tuple[Trial, Any]], processes: int) -> None:
    """Run each job whose trial has no file `name` yet."""
    missing = [job for job in jobs if not (job[0].folder() / name).exists()]
    with ExitStack() as stack:
        each: Any = map
        if missing and processes > 1:
            pool = multiprocessing.get_context("spawn").Pool(processes)
            each = stack.enter_context(pool).imap_unordered
        for line in each(partial(work, name), missing):
            print(line, flush=True)


def found(trials: list[Trial], arena: str, key: str) -> list[int]:
    """The cells or goals that any cover of the study visited."""
    return sorted({each for t in trials if t.arena == arena for each in saved(t, COVER)[key]})


def goals_for(trial: Trial, trials: list[Trial], count: int) -> list[int]:
    """The same for every method, and others for each seed."""
    goals = found(trials, trial.arena, "goals")
    return Seed(trial.seed).child("goals").rng().permutation(goals)[:count].tolist()


def interval(values: list[float]) -> str:
    """The mean and its 95% interval."""
    mean, error, runs = SampleMean.of(values)
    digits = 0 if mean >= 200 else 1
    half = "" if error is None else f" ± {error * student.ppf(0.975, runs - 1):.{digits}f}"
    return f"{mean:.{digits}f}{half}"


def print_table(title: str, trials: list[Trial], score: Callable[[Trial], float]) -> None:
    rows: dict[str, dict[str, list[float]]] = {}
    for trial in trials:
        rows.setdefault(trial.method, {}).setdefault(trial.arena, []).append(score(trial))
    arenas = next(iter(rows.values()))
    print(f"\n| {title} | {' | '.join(arenas)} |\n|---|{'--:|' * len(arenas)}")
    for method, row in rows.items():
        print(f"| `{method}` | {' | '.join(map(interval, row.values()))} |")


def hold_to_one_design(out: Path, design: dict[str, Any]) -> None:
    file = out / "design.json"
    if file.exists() and json.loads(file.read_text()) != design:
        raise InputError(f"{out} holds a study with other settings: see {file}, or change --out.")
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(file, json.dumps(design))


def study(options: argparse.Namespace, settings: dict[str, Any]) -> None:
    methods = [*options.methods, *[LAST] * ("rnd" in options.methods)]
    trials = [
        Trial(arena, method, seed, options.steps, options.data_steps, settings, options.out)
        for seed in options.seeds
        for arena in options.arenas
        for method in methods
    ]
    for trial in trials[: len(options.arenas) * len(methods)]:
        trial.config()  # so that a bad flag fails at once
    design = {key: value for key, value in vars(options).items() if key not in ("out", "processes")}
    hold_to_one_design(options.out, design | settings)

    for last in (False, True):
        jobs = [(trial, explore) for trial in trials if (trial.method == LAST) == last]
        complete(COVER, jobs, options.processes)
    print_table("Cells", trials, lambda trial: len(saved(trial, COVER)["cells"]))
    print(f"| any | {' | '.join(str(len(found(trials, a, 'cells'))) for a in options.arenas)} |")
    learners = [trial for trial in trials if trial.method not in (LAST, "uniform")]
    for title, key, unit in (("Thousands of steps", "env_steps", 1000), ("Seconds", "seconds", 1)):
        if learners:
            print_table(title, learners, lambda t, key=key, unit=unit: saved(t, COVER)[key] / unit)

    if options.goals:
        jobs = [(t, partial(reach, goals=goals_for(t, trials, options.goals))) for t in trials]
        complete(GOALS, jobs, options.processes)
        print_table("Goals, %", trials, lambda trial: 100 * np.mean(saved(trial, GOALS)["shares"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--out", type=Path, default=Path("runs/gridless"))
    add("--arenas", nargs="+", choices=ARENAS, default=list(ARENAS))
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--seeds", nargs="+", type=int, default=list(range(5)))
    add("--steps", type=int, default=1_500_000, help="for each method to explore with")
    add("--data-steps", type=int, default=100_000, help="of each cover, to score it on")
    add("--goals", type=int, default=3, help="to solve for, in each environment and seed")
    add("--processes", type=int, default=max(1, int(available_cpus())))
    options, flags = parser.parse_known_args()
    began = time.perf_counter()
    try:
        study(options, parse_flags(flags))
    except InputError as error:
        parser.exit(2, f"{error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "Stopped. The same command goes on from here.\n")
    print(f"\n{(time.perf_counter() - began) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
