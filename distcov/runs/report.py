"""The report: one HTML page for a run."""

import os
from collections.abc import Sequence
from pathlib import Path

from distcov.runs.charts import Chart, Lines, Series, Table, on_one_scale
from distcov.runs.headlines import LABELS, Headline, cost, counted, duration, results
from distcov.runs.report_data import SavedRun, as_text, is_number, read_run
from distcov.runs.report_page import Page, Section

CAPTIONS = {
    "states_visited": "Cells that the cover has reached.",
    "entropy": "How evenly the cover spreads its visits over the cells.",
    "planner/return": "What each new policy earns of the reward that it was planned for.",
}
TIMES = {"time/collect": "collecting", "time/learn": "learning", "time/evaluate": "evaluating"}
COUNTERS = {"round", "step", "episodes", "env_steps", "evaluation_episodes", "seconds", "members"}
MOST_CURVES = 7  # each takes a tenth of a second to draw; the rest are in metrics.jsonl and W&B


def write_report(folders: Sequence[Path], out: Path) -> None:
    (folder,) = folders
    _write(out, _run_page(read_run(folder)).html())


def _write(path: Path, text: str) -> None:
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        scratch.write_text(text, encoding="utf-8", errors="replace")
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _run_page(run: SavedRun) -> Page:
    summary = (run.rows[-1] if run.rows else {}) | run.summary
    settings = Table(
        title="config.yaml",
        caption="Give that file to distcov run to repeat the run.",
        columns=["Setting", "Value"],
        rows=[[key, as_text(value)] for key, value in run.config.items()],
    )
    facts = [f"{key} {summary[key]}" for key in ("algorithm", "planner", "seed") if key in summary]
    headlines = results(summary)
    if "seconds" in summary:
        headlines.append(Headline("Time", duration(summary["seconds"])))
    warnings = []
    if run.status != "finished":
        warning = f"This run is {run.status}, after {counted(len(run.rows), 'round')}."
        warnings.append(f"{warning} {summary.get('error') or ''}")
    return Page(
        title=f"Policy cover of {summary.get('env') or run.config.get('env.id', 'an environment')}",
        facts=[*facts, counted(len(run.rows), "round"), summary.get("cells") or ""],
        headlines=headlines,
        lead=cost(summary),
        warnings=warnings,
        sections=[
            Section("The cover", on_one_scale(run.charts)),
            Section("Round by round", _curves(run)),
            Section("Settings", [settings], folded=True),
        ],
    )


def _curves(run: SavedRun) -> list[Chart]:
    logged = dict.fromkeys(k for row in run.rows for k, value in row.items() if is_number(value))
    others = [key for key in logged if key not in {*COUNTERS, *TIMES, *CAPTIONS}]
    # The algorithm's own figures say more about a cover than the planner's, or the machine's.
    others.sort(key=lambda key: (key == "steps_per_second", key.startswith("planner/")))
    charts: list[Chart] = []
    for key in [*(key for key in CAPTIONS if key in logged), *others][:MOST_CURVES]:
        x, y = run.curve(key)
        series = [Series(label="cover", x=x, y=y)]
        if x and is_number(baseline := (run.summary.get("uniform") or {}).get(key)):
            ends = [min(x[0], x[-1] - 1), x[-1]]
            series.append(Series(label="uniform play", x=ends, y=[baseline] * 2, style="dashed"))
        charts.append(_by_round(LABELS.get(key, key), series, CAPTIONS.get(key, "")))
    times = [(label, *run.curve(key)) for key, label in TIMES.items() if key in logged]
    if times:
        series = [Series(label=label, x=x, y=y) for label, x, y in times]
        charts.append(_by_round("Seconds", series, "Where each round's time went."))
    return charts


def _by_round(label: str, series: list[Series], caption: str) -> Lines:
    return Lines(title=label, caption=caption, x_label="Round", y_label=label, series=series)
