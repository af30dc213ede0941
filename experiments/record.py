"""Printing a study's figures, and with `--record` keeping them in `results/` for the docs."""

import csv
import os
import platform
import re
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

RESULTS = Path(__file__).with_name("results")
PACKAGES = "distcov", "gymnasium", "numpy", "ray", "torch"
SCRIPT = Path(sys.argv[0]).stem
CHOSEN = r" ?--seeds( \d+)+| ?--tasks( \w\S+)+| ?--(keep|out)=\S+"
"""Flags that only choose which rows are measured, or where the runs go."""
IS_RECORDING = "--record" in sys.argv
sys.argv = [word for word in sys.argv if word != "--record"]  # no script need know that flag


def show(label: str, figures: dict[str, float]) -> None:
    print(label, ", ".join(f"{key} {value:.4g}" for key, value in figures.items()), flush=True)


def record(seed: int, figures: dict[str, float], case: str = "", study: str = SCRIPT) -> None:
    """A row of the study's file. It replaces that of the same flags, case and seed."""
    show(f"{case} seed {seed}:".lstrip(), figures)
    _keep(study, case, seed, [figures])


def record_curve(seed: int, progress: Callable[[int], float], steps: int) -> None:
    """What `progress` gives at each twentieth of the steps, in `curves.csv`."""
    points = [steps * part // 20 for part in range(1, 21)]
    _keep("curves", SCRIPT, seed, [{"steps": at, "value": progress(at)} for at in points])


def _keep(study: str, case: str, seed: int, new: list[dict[str, float]]) -> None:
    if not IS_RECORDING:
        return
    flags = re.sub(CHOSEN, "", shlex.join(sys.argv[1:])).strip()
    key = {"flags": flags, "case": case, "seed": str(seed)}
    versions = " ".join(f"{name}=={version(name)}" for name in PACKAGES)
    origin = {"versions": versions, "machine": _machine()}
    rows = [key | {name: f"{value:.7g}" for name, value in each.items()} | origin for each in new]
    write(study, [row for row in read(study) if not key.items() <= row.items()] + rows)


def read(study: str) -> list[dict[str, str]]:
    with suppress(FileNotFoundError), (RESULTS / f"{study}.csv").open(newline="") as file:
        return list(csv.DictReader(file))
    return []


def write(study: str, rows: list[dict[str, str]]) -> None:
    names = dict.fromkeys(name for row in rows for name in row)
    columns = sorted(names, key=lambda name: name in ("versions", "machine"))
    with (RESULTS / f"{study}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: (row["flags"], row["case"], row["seed"])))


def _machine() -> str:
    processor, cores = platform.processor(), os.cpu_count()
    with suppress(OSError, AttributeError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
        cores = len(os.sched_getaffinity(0))
    return f"{processor}, {cores} core{'s' * (cores != 1)}, {platform.system()}"
