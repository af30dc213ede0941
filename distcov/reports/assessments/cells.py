"""The cells that a cover visits, beside those of uniform play."""

import numpy as np

from distcov.charts import Axis, Chart, Heatmap
from distcov.policies import UniformPolicy
from distcov.reports.assessments import Findings, Finished
from distcov.sampling.occupancy import Occupancy
from distcov.spaces import Cells

MAX_PICTURE_BINS = 256


def measures(occupancy: Occupancy) -> dict[str, float]:
    return {"states_visited": occupancy.states_visited, "entropy": occupancy.entropy}


def assess(finished: Finished) -> Findings:
    if finished.occupancy is None:
        return Findings()
    problem, evaluation = finished.setup.problem, finished.setup.config.evaluation
    episodes = evaluation.episodes_for(finished.last.cover.members)
    player, cells, averaging = UniformPolicy(problem.spaces), problem.cells, evaluation.averaging
    uniform = finished.sampler.occupancy(
        player, episodes, finished.seed, cells, averaging=averaging
    )
    charts: list[Chart] = [
        heatmap(f"Occupancy of {name}", occupancy, cells, episodes)
        for name, occupancy in (("the cover", finished.occupancy), ("uniform play", uniform))
        if cells.axes
    ]
    return Findings({"uniform": measures(uniform)}, charts)


def heatmap(title: str, occupancy: Occupancy, cells: Cells, episodes: int) -> Heatmap:
    """The occupancy on the first two axes of the cells, summed over any others."""
    shown = cells.axes[:2]
    bins = np.zeros((len(occupancy.keys), 2))
    bins[:, : len(shown)] = cells.bins_of(occupancy.keys)[:, :2]
    sizes = [*(axis.bins for axis in shown), 1][:2]
    values, _ = np.histogramdd(
        bins + 0.5,
        bins=[min(size, MAX_PICTURE_BINS) for size in sizes],
        range=[(0, size) for size in sizes],
        weights=occupancy.states,
    )
    axes = [Axis(label=axis.label, low=axis.low, high=axis.high) for axis in shown]
    return Heatmap(
        title=title,
        caption=f"{occupancy.states_visited:,} cells visited in {episodes:,} fresh episodes.",
        x=axes[0],
        y=axes[1] if len(axes) > 1 else Axis(label="", low=0, high=1),
        values=values.tolist(),
        value_label="share of steps",
        marks={name: (point[0], (*point, 0.5)[1]) for name, point in cells.marks.items()},
    )
