"""Run folders as the report reads them: plain data, with no code imported or run."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from distcov.charts import Chart, Heatmap
from distcov.config.files import read_config
from distcov.errors import InputError
from distcov.redaction import redact, scrub, scrub_messages
from distcov.reports.headlines import LABELS, MAX_UNTRIED, dotted
from distcov.storage.folder import CHARTS, CONFIG, METRICS, SUMMARY
from distcov.storage.locations import Location, child, is_remote, reading
from distcov.storage.records import SWEEP, SweepRun, holds_sweep, read_sweep

FILES = (CONFIG, METRICS, SUMMARY, CHARTS, SWEEP)
TABLE_ESTIMATES = {"coverage.l1_coverage", "coverage.coverability", "uniform.coverage.l1_coverage"}
COUNTERS = {"round", "rounds", "step", "members", "seconds"}
COUNTERS |= {"episodes", "env_steps", "evaluation_episodes", "evaluation_steps"}
COUNTERS |= {"measured_episodes", "measured_steps"}
"""Metrics of a run's progress, as opposed to its quality."""


@dataclass(frozen=True)
class RunRecord:
    folder: str
    """A path, or a storage URI."""
    config: dict[str, Any]
    """Dotted keys and their values."""
    rows: list[dict[str, Any]]
    summary: dict[str, Any]
    charts: list[Chart]
    label: str = ""
    """The run's label in its sweep."""

    @property
    def status(self) -> str:
        return str(self.summary.get("status", "unfinished"))

    @cached_property
    def figures(self) -> dict[str, float]:
        """The numbers of the summary, by dotted key."""
        figures = dotted(self.summary)
        if certificate := self.summary.get("certificate"):
            for bound in ("lower", "upper"):
                figures[f"certificate.{bound}"] = max(step[bound] for step in certificate)
        return {key: value for key, value in figures.items() if key != "seed" and is_number(value)}

    @property
    def unreliable(self) -> set[str]:
        """The figures that a page leaves out: the estimates of a table with many untried pairs."""
        return TABLE_ESTIMATES if self.figures.get("coverage.untried", 0) > MAX_UNTRIED else set()

    @property
    def measured(self) -> list[str]:
        """The logged metrics that describe the cover, without planner metrics and timings."""
        logged = (key for row in self.rows for key, value in row.items() if is_number(value))
        keys = sorted(dict.fromkeys(logged), key=lambda key: key not in LABELS)
        internals = ("planner/", "time/", "steps_per_second")
        return [key for key in keys if key not in COUNTERS and not key.startswith(internals)]

    @property
    def heatmaps(self) -> list[Heatmap]:
        """The cover's occupancy comes first, and uniform play's second."""
        return [chart for chart in self.charts if isinstance(chart, Heatmap)]

    def curve(self, key: str, along: str = "round") -> tuple[list[float], list[float]]:
        """The values of `along` and of `key`, from the rows that have both."""
        rows = [row for row in self.rows if is_number(row.get(along)) and is_number(row.get(key))]
        return [row[along] for row in rows], [row[key] for row in rows]


def read_runs(folders: Iterable[Location]) -> list[RunRecord]:
    """The runs in `folders`, each once. A folder is a run, a sweep, or holds any of those."""
    runs: dict[Location, RunRecord] = {}
    for folder in map(str, folders):
        if not (found := list(_runs_under(folder))):
            raise InputError(
                f"there is no run in {folder}, or in a folder within it. A run has a {CONFIG}."
            )
        for run in found:
            runs.setdefault(run.folder if is_remote(folder) else Path(run.folder).resolve(), run)
    return list(runs.values())


def _runs_under(location: str, depth: int = 3) -> Iterator[RunRecord]:
    with reading(location, FILES) as folder:
        if holds_sweep(folder):
            for entry in read_sweep(folder).runs:
                yield _run_of_sweep(child(location, entry.name), entry)
        elif holds_run(folder):
            yield _read_run(location, folder)
        elif depth:
            for inner in sorted(folder.glob("[!.]*/")):
                yield from _runs_under(str(inner), depth - 1)


def _run_of_sweep(location: str, entry: SweepRun) -> RunRecord:
    run = RunRecord(location, dotted(redact(entry.config)), [], {}, [])
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(reading(location, FILES))
        except InputError:  # it has not begun
            folder = None
        if folder and holds_run(folder):
            run = _read_run(location, folder)
    failure = {"status": "failed", "error": scrub(entry.error)}
    summary = run.summary | (failure if entry.error and run.status != "finished" else {})
    return replace(run, label=scrub(entry.label), summary=summary)


def holds_run(folder: Path) -> bool:
    written = any((folder / name).is_file() for name in (SUMMARY, METRICS))
    return written and (folder / CONFIG).is_file()


def _read_run(location: str, folder: Path) -> RunRecord:
    config = read_config(folder / CONFIG).values

    def read(name: str, shape: Any, missing: str) -> Any:
        path = folder / name
        try:
            text = path.read_text(encoding="utf-8") if path.exists() else missing
            if path.suffix == ".jsonl":
                *lines, _still_being_written = text.split("\n")
                text = f"[{','.join(filter(str.strip, lines))}]"
            return TypeAdapter(shape).validate_python(json.loads(text))
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read: {str(error).splitlines()[0]}") from error

    return RunRecord(
        location,
        dotted(redact(config)),
        read(METRICS, list[dict[str, Any]], ""),
        scrub_messages(read(SUMMARY, dict[str, Any], "{}")),
        read(CHARTS, list[Chart], "[]"),
    )


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
