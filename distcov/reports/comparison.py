"""The report that compares runs, and its numbers as CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from distcov.charts import Chart, Lines, Map, Series, Table, on_one_scale
from distcov.reports.groups import RunGroup, SampleMean, group_runs, settings_of, split
from distcov.reports.headlines import CAPTIONS, LOGARITHMIC, as_text, counted, label_of, with_error
from distcov.reports.page import Page, Section
from distcov.reports.records import COUNTERS, RunRecord

X_AXES: dict[str, Callable[[RunGroup, str], dict[float, SampleMean]]] = {
    "round": RunGroup.by_round,
    "episodes": RunGroup.by_episodes,
    "env_steps": partial(RunGroup.by_episodes, along="env_steps"),
}
"""How a group's curve is computed, for each quantity that can be its x-axis."""
CSV_ONLY = {
    "coverage.epsilon",
    "coverage.untried",
    "explorers_weight",
    "compared_steps",
    "compared_episodes",
}
"""Figures that the page's tables leave out."""
CSV_SUFFIXES = ".csv", "-curves.csv", "-runs.csv"
MAX_MAPS = 6
"""The limit for each environment. More would make a page of many megabytes."""


def comparison_page(runs: list[RunRecord]) -> Page:
    groups = group_runs(runs)
    sections = [Section("Results", [results_table(groups)] if groups else [])]
    # Cells and entropy compare only within one environment and one grid.
    comparable = split(groups, lambda group: _env_and_cells(group.runs[0]))
    for alike in comparable:
        where = f": {_env_and_cells(alike[0].runs[0])}" if len(comparable) > 1 else ""
        keys = dict.fromkeys(key for group in alike for key in group.runs[0].measured)
        budgeted = any(group.runs[0].config.get("steps") for group in alike)
        axes = ("env_steps",) if budgeted else ("round", "episodes", "env_steps")
        curves = [curve(alike, key, along) for key in keys for along in axes]
        drawn: list[Chart] = [chart for chart in curves if any(line.x for line in chart.series)]
        sections.append(Section(f"Curves{where}", drawn))
        sections.append(Section(f"Occupancy{where}", heatmaps(alike), narrow=True))
        sections.append(Section(f"Maps{where}", maps(alike)))
    sections.append(Section("Runs", [_runs_table(runs, groups)], folded=bool(groups)))
    sections.append(Section("Settings", [_settings_table(groups)] if groups else [], folded=True))
    return Page(
        title=f"{counted(len(runs), 'run')} compared",
        facts=[_env_and_cells(alike[0].runs[0]) for alike in comparable],
        warnings=list(_warnings(runs, groups)),
        sections=sections,
    )


def results_table(groups: list[RunGroup], brief: bool = False) -> Table:
    """Each group's final results. A `brief` table fits a terminal."""
    keys = _result_keys(run for group in groups for run in group.runs)
    if brief:  # what every group has comes first
        keys = sorted(keys, key=lambda key: not all(group.final(key) for group in groups))[:3]
    return Table(
        title="At the end of each run",
        caption="Mean ± standard error over the runs of a group.",
        columns=["Group", "Runs", *(label_of(key) for key in keys)],
        rows=[
            [group.label, len(group.runs), *(_with_error(group.final(key)) for key in keys)]
            for group in groups
        ],
    )


def curve(groups: list[RunGroup], key: str, along: str = "round") -> Lines:
    """The mean of one column of metrics.jsonl for each group, along a key of `X_AXES`."""
    series = [
        Series(
            label=group.label,
            x=list(points),
            y=[point.mean for point in points.values()],
            error=[point.error or 0 for point in points.values()],
        )
        for group in groups
        for points in [X_AXES[along](group, key)]
    ]
    caption = f"{CAPTIONS.get(key, '')} Bands are one standard error.".strip()
    return metric_chart(key, series, caption, along)


def metric_chart(key: str, series: list[Series], caption: str, along: str | None = None) -> Lines:
    """Curves of one metric. The x-axis is the round, or else `along`, which the title names."""
    label = label_of(key)
    return Lines(
        title=f"{label}, by {label_of(along).lower()}" if along else label,
        caption=caption,
        x_label=label_of(along or "round"),
        y_label=label,
        series=series,
        log_y=key in LOGARITHMIC,
    )


def heatmaps(groups: list[RunGroup]) -> list[Chart]:
    """Each group's occupancy, and that of uniform play unless a group is uniform play."""
    wanted = [(group.label, group, 0) for group in groups]
    if all(group.runs[0].config.get("algorithm.name") != "uniform" for group in groups):
        wanted.append(("Uniform play", groups[0], 1))
    charts: list[Chart] = []
    for title, group, index in wanted:
        found = [run.heatmaps[index] for run in group.runs if len(run.heatmaps) > index]
        if not found:
            continue
        # Bounds that each seed learned for itself give grids that cannot be averaged.
        alike, *others = split(found, lambda h: repr((h.x, h.y, np.shape(h.values))))
        caption = f"Mean of {counted(len(alike), 'run')}."
        caption += " The others have other bounds." if others else ""
        values = np.mean([heatmap.values for heatmap in alike], axis=0).tolist()
        mean = {"title": title, "caption": caption, "values": values, "value_range": None}
        charts.append(alike[0].model_copy(update=mean))
    return on_one_scale(charts)


def maps(groups: list[RunGroup]) -> list[Chart]:
    """The map of each group's first run. Each run has its own axes, so none can be averaged."""
    charts: list[Chart] = []
    for group in groups:
        run = group.runs[0]
        caption = f"Seed {as_text(run.config.get('seed'))} alone. Each run has axes of its own."
        for chart in run.charts:
            if isinstance(chart, Map):
                # The marks number frames that this page does not show.
                clouds = [cloud.model_copy(update={"marks": {}}) for cloud in chart.clouds]
                named = {"title": group.label, "caption": caption, "clouds": clouds}
                charts.append(chart.model_copy(update=named))
    return charts[:MAX_MAPS]


def csv_files(runs: list[RunRecord]) -> dict[str, str]:
    """The text of each CSV file, by the suffix that is added to the report's name."""
    groups = group_runs(runs)
    keys = list(dict.fromkeys(key for run in runs for key in run.figures))
    finals = [
        [group.label, key, *estimate]
        for group in groups
        for key in keys
        if (estimate := group.final(key))
    ]
    curves = [
        [group.label, key, along, place, *estimate]
        for group in groups
        for key in group.runs[0].measured
        for along, points in X_AXES.items()
        for place, estimate in points(group, key).items()
    ]
    estimate_columns = ["mean", "standard_error", "runs"]
    tables = (
        _csv(["group", "figure", *estimate_columns], finals),
        _csv(["group", "figure", "along", "at", *estimate_columns], curves),
        _csv(["run", "group", "seed", "status", *keys], _run_rows(runs, groups, keys)),
    )
    return dict(zip(CSV_SUFFIXES, tables, strict=True))


def _csv(columns: list[str], rows: list[list[Any]]) -> str:
    def escaped(cell: Any) -> Any:
        """A spreadsheet runs text that starts like a formula, unless an apostrophe leads."""
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(escaped, row) for row in [columns, *rows])
    return text.getvalue()


def _env_and_cells(run: RunRecord) -> str:
    return ", ".join(str(run.summary[key]) for key in ("env", "cells") if run.summary.get(key))


def _result_keys(runs: Iterable[RunRecord]) -> list[str]:
    keys = dict.fromkeys(key for run in runs for key in run.figures if key not in run.unreliable)
    results = [
        key
        for key in keys
        if key not in COUNTERS | CSV_ONLY and not key.startswith(("uniform.", "experience."))
    ]
    context = "uniform.states_visited", "uniform.coverage.l1_coverage", "episodes", "seconds"
    return results + [key for key in context if key in keys]


def _with_error(estimate: SampleMean | None) -> str | float | None:
    if estimate and estimate.error and estimate.error > 1e-9 * abs(estimate.mean):
        return with_error(estimate.mean, estimate.error)
    return estimate.mean if estimate else None


def _run_rows(runs: list[RunRecord], groups: list[RunGroup], keys: list[str]) -> list[list[Any]]:
    labels = {run.folder: group.label for group in groups for run in group.runs}
    rows = []
    for run in runs:
        label, seed = labels.get(run.folder, run.label), run.config.get("seed")
        rows.append([run.folder, label, seed, run.status, *map(run.figures.get, keys)])
    return rows


def _runs_table(runs: list[RunRecord], groups: list[RunGroup]) -> Table:
    keys = _result_keys(runs)
    rows = _run_rows(runs, groups, keys)
    return Table(
        title="Each run",
        columns=["Run", "Group", "Seed", "Status", *(label_of(key) for key in keys)],
        rows=[[folder, label, as_text(seed), *rest] for folder, label, seed, *rest in rows],
    )


def _settings_table(groups: list[RunGroup]) -> Table:
    settings = [settings_of(group.runs[0]) for group in groups]
    keys = dict.fromkeys(key for values in settings for key in values)
    return Table(
        title="Each group",
        columns=["Setting", *(group.label for group in groups)],
        rows=[[key, *(as_text(values.get(key, "")) for values in settings)] for key in keys],
    )


def _warnings(runs: list[RunRecord], groups: list[RunGroup]) -> Iterator[str]:
    left_out = [
        f"{run.folder} is {run.status}. {run.summary.get('error') or ''}"
        for run in runs
        if run.status != "finished"
    ]
    if left_out:
        shown = [*left_out[:10], "..."] if len(left_out) > 10 else left_out
        heading = f"The means leave out {counted(len(left_out), 'unfinished run')}:"
        yield "\n".join([heading, *shown])
    for group in groups:
        if len({as_text(run.config.get("seed")) for run in group.runs}) < len(group.runs):
            yield f"Some runs of {group.label} share a seed, so its standard errors are too small."
