"""Run the paper's experiments (`figures`, or one environment's), or the fair comparison (`fair`).

Each YAML file beside this one is a sweep. Further flags, such as --seeds=3 or
--planner.hidden=[128], go to every sweep. A sweep whose settings are unchanged is not run twice.
"""

import argparse
import hashlib
import io
import math
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from distcov.charts.drawing import png
from distcov.config.flags import parse_flags
from distcov.errors import InputError, RunError
from distcov.reports.comparison import curve, heatmaps
from distcov.reports.groups import RunGroup, group_runs, split
from distcov.reports.records import read_runs
from distcov.runs.sweep import resume_sweep, sweep
from distcov.runs.sweep.plan import plan_sweep
from distcov.storage.records import holds_sweep
from experiments.record import record
from experiments.tables.paper import ratio, shown

ENVIRONMENTS = ["mountaincar", "pendulum"]
MEASURES = {
    "states_visited": "Cells visited",
    "entropy": "Entropy",
    "relaxation_from_below": "L∞ relaxation, from below",
}
RECORDED = *MEASURES, "uniform.states_visited", "uniform.entropy"


def figures(names: list[str], out: Path, settings: dict[str, Any]) -> None:
    for name in names:
        groups = completed(name, out, settings)
        curves = [curve(groups, key) for key in MEASURES]
        draw([*(chart for chart in curves if chart.series), *heatmaps(groups)], out / f"{name}.png")
        rows = [[group.label, *(shown(group.final(key)) for key in MEASURES)] for group in groups]
        print_table([name, *MEASURES.values()], rows)


def fair(out: Path, settings: dict[str, Any]) -> None:
    def arena(group: RunGroup) -> str:
        config = group.runs[0].config
        return f"{config['planner.name']}, {'×'.join(map(str, config['cells.bins']))}"

    groups = [
        replace(group, label=group.label.partition(", cells.bins")[0])
        for name in ("mountaincar", "smoothed", "fine", "ppo")
        for group in completed(name, out, settings)
        if group.label != "Uniform"
    ]
    groups.sort(key=lambda group: group.label == "MaxEnt")  # each method keeps one colour
    charts, rows = [], []
    for rivals in split(groups, arena):
        title = arena(rivals[0])
        charts.append(curve(rivals, "states_visited").model_copy(update={"title": title}))
        cells = [group.final("states_visited") for group in rivals]
        for group, visited in zip(rivals, cells, strict=True):
            lead = None if group is rivals[0] else ratio(cells[0], visited)
            results = (visited, lead, group.final("entropy"))
            rows.append([title, group.label, str(len(group.runs)), *map(shown, results)])
        uniform = rivals[0].final("uniform.states_visited"), rivals[0].final("uniform.entropy")
        results = (uniform[0], ratio(cells[0], uniform[0]), uniform[1])
        rows.append([title, "Uniform, as many episodes", str(cells[0].runs), *map(shown, results)])
    draw(charts, out / "fair.png", columns=2)
    print_table(["Planner, grid", "Method", "Seeds", "Cells visited", "L1 ÷ it", "Entropy"], rows)


def completed(name: str, out: Path, settings: dict[str, Any]) -> list[RunGroup]:
    """The groups of a sweep, after running what it lacks. Its folder is named for its settings."""
    file = Path(__file__).with_name(f"{name}.yaml")
    runs = [(run.name, run.config.values()) for run in plan_sweep(file, settings).runs]
    folder = out / f"{name}-{hashlib.sha256(repr(runs).encode()).hexdigest()[:8]}"
    began = time.perf_counter()
    if holds_sweep(folder):
        resume_sweep(folder, parallel=settings.get("parallel"))
    else:
        sweep(file, out=folder, **settings)
    print(f"{file.name}: {time.perf_counter() - began:.0f} s")
    groups = group_runs(read_runs([folder]))
    for group in groups:
        for run in group.runs:
            found = {key: run.figures[key] for key in RECORDED if key in run.figures}
            record(run.config["seed"], found, f"{name}: {group.label}", study="paper")
    return groups


def print_table(columns: list[str], rows: list[list[str]]) -> None:
    """As Markdown."""
    widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
    for row in (columns, ["-" * width for width in widths], *rows):
        print("|", " | ".join(map(str.ljust, row, widths)), "|")


def draw(charts: list[Any], path: Path, columns: int = 3) -> None:
    """The charts as the panels of one picture."""
    panels = [Image.open(io.BytesIO(png(chart))) for chart in charts]
    width, height = map(max, zip(*(panel.size for panel in panels), strict=True))
    sheet = Image.new("RGB", (width * columns, height * math.ceil(len(panels) / columns)), "white")
    for index, panel in enumerate(panels):
        sheet.paste(panel, (index % columns * width, index // columns * height))
    sheet.quantize().save(path, optimize=True)
    print(f"Figure: {path}")


def main() -> None:
    studies = {
        "figures": partial(figures, ENVIRONMENTS),
        **{name: partial(figures, [name]) for name in ENVIRONMENTS},
        "fair": fair,
    }
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    arguments, flags = parser.parse_known_args()
    try:
        studies[arguments.study](arguments.out, parse_flags(flags))
    except (InputError, RunError) as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"{error}\n")


if __name__ == "__main__":
    main()
