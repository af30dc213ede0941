"""The README's learning curves. The picture carries the numbers that it was drawn from."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter
from PIL import Image

from distcov.charts.drawing import COLOURS, FAINT
from experiments.tables.rows import runs

Curves = dict[str, dict[str, list[list[float]]]]
"""By panel and label: the steps, and then a row of values for each seed."""


def recorded() -> Curves:
    uniform = "--algorithm=uniform"
    panels = {
        "A 10 × 10 maze: floor visited": {
            "The default": runs("curves", case="mazes"),
            "Uniform play": runs("curves", uniform, case="mazes"),
            "The default, from pixels": runs("curves", case="pixels", without="noisy"),
        },
        "MiniGrid KeyCorridorS3R3: levels finished": {
            "The default": runs("curves", "KeyCorridor", case="levels"),
            "Uniform play": runs("curves", "KeyCorridor", uniform, case="levels"),
            "PPO with E3B": runs("curves", case="levels_baseline"),
        },
    }
    curves: Curves = {title: {} for title in panels}
    for title, lines in panels.items():
        for label, rows in lines.items():
            steps = list(dict.fromkeys(float(row["steps"]) for row in rows))
            by_seed = np.array([float(row["value"]) for row in rows]).reshape(-1, len(steps))
            curves[title][label] = [steps, *by_seed.tolist()]
    return curves


def drawn_in(picture: Path) -> Curves:
    with Image.open(picture) as image:
        return json.loads(image.info["Curves"])


def draw(curves: Curves, picture: Path) -> None:
    """A line is the mean over the seeds, and its band is their range."""
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    labels = dict.fromkeys(label for lines in curves.values() for label in lines)
    colours = dict(zip(labels, COLOURS, strict=False))
    for axes, (title, lines) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        for label, rows in lines.items():
            steps, *seeds = np.pad(rows, [(0, 0), (1, 0)])
            low, high = np.min(seeds, axis=0), np.max(seeds, axis=0)
            axes.plot(steps, np.mean(seeds, axis=0), color=colours[label], label=label)
            axes.fill_between(steps, low, high, color=colours[label], alpha=0.2, linewidth=0)
        axes.set(title=title, xlabel="steps, with no reward")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if axes.get_ylim()[1] < 2:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=FAINT)
        axes.legend(frameon=False)
    figure.savefig(picture, dpi=110, metadata={"Curves": json.dumps(curves)})
