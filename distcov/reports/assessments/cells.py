"""The cells that a cover visits, beside those of uniform play in as many steps."""

from collections.abc import Sequence

import numpy as np

from distcov.algorithms.assessment import Findings
from distcov.arrays import Array
from distcov.charts import Axis, Chart, Heatmap
from distcov.policies import Cover, UniformPolicy
from distcov.reports.assessments import Finished
from distcov.reports.headlines import counted
from distcov.sampling.counting import Visits, count_steps
from distcov.sampling.occupancy import Occupancy
from distcov.spaces import CellAxis, Cells
from distcov.spaces.cells import GridCells

MAX_PICTURE_BINS = 256
MAX_WIDENING = 30
"""A heatmap goes at most this many times an axis's range beyond it."""


def measures(occupancy: Occupancy) -> dict[str, float]:
    return {"states_visited": occupancy.states_visited, "entropy": occupancy.entropy}


def assess(finished: Finished) -> Findings:
    cells, summary, shown = finished.setup.problem.cells, {}, []
    if finished.occupancy is not None:
        cover = _as_measured(finished, finished.occupancy)
        player, averaging = UniformPolicy(finished.sampler.spaces), finished.settings.averaging
        uniform = count_steps(
            finished.sampler, Cover.uniform([player]), cover.steps, finished.seed, cells, averaging
        )
        sizes = {"measured_episodes": uniform.episodes, "measured_steps": uniform.steps}
        summary = {"uniform": measures(uniform.occupancy) | sizes}
        for name, visits in ("the cover", cover), ("uniform play", uniform):
            played = (
                f"{counted(visits.steps, 'step')} of {counted(visits.episodes, 'fresh episode')}"
            )
            shown.append((name, visits.occupancy, played))
    if finished.tally and finished.tally.figures():
        shown.append(("the experience", finished.tally.occupancy(), "the steps of learning"))
    if not (cells.axes and shown):
        return Findings(summary)
    axes = widened(cells, [occupancy for _, occupancy, _ in shown])
    charts: list[Chart] = [
        _heatmap(f"Occupancy of {name}", occupancy, cells, axes, played)
        for name, occupancy, played in shown
    ]
    return Findings(summary, charts)


def _as_measured(finished: Finished, occupancy: Occupancy) -> Visits:
    """A checkpoint of format 2 does not say how many steps that took."""
    found, usual = finished.found, finished.settings.episodes_for(finished.last.cover.members)
    episodes = found.get("measured_episodes", usual)
    steps = round(occupancy.mass.sum() * episodes * finished.sampler.horizon)
    return Visits(occupancy, episodes, found.get("measured_steps", steps))


def widened(cells: Cells, occupancies: Sequence[Occupancy]) -> list[CellAxis]:
    """The first two axes of the cells, with as many more bins as hold all that was visited."""
    axes = []
    spans = [_spans(cells, occupancy.keys) for occupancy in occupancies]
    for index, (label, low, high, bins) in enumerate(cells.axes[:2]):
        ends = np.concatenate([[0, bins], *(each[..., index].ravel() for each in spans)])
        first, last, width = np.floor(ends.min()), np.ceil(ends.max()), (high - low) / bins
        shown = min(int(last - first), MAX_PICTURE_BINS)
        axes.append(CellAxis(label, low + first * width, high + (last - bins) * width, shown))
    return axes


def _heatmap(
    title: str, occupancy: Occupancy, cells: Cells, axes: Sequence[CellAxis], played: str
) -> Heatmap:
    spans, places, shares = _spans(cells, occupancy.keys), [], []
    for index, (own, shown) in enumerate(zip(cells.axes, axes, strict=False)):
        distinct, which = np.unique(spans[..., index].T, axis=0, return_inverse=True)
        edges = np.linspace(shown.low, shown.high, shown.bins + 1) - own.low
        edges = np.round(edges * own.bins / (own.high - own.low or 1), 6)
        # A wide cell is spread evenly over the bins of the picture that it overlaps.
        within = np.diff(edges.clip(distinct[:, :1], distinct[:, 1:]), axis=1)
        places.append(which)
        shares.append(within / within.sum(axis=1, keepdims=True).clip(1e-9))
    if len(axes) == 1:
        places.append(0 * places[0])
        shares.append(np.ones((1, 1)))
    mass = np.zeros([len(each) for each in shares])
    np.add.at(mass, tuple(places), occupancy.states)
    drawn = [Axis(label=axis.label, low=axis.low, high=axis.high) for axis in axes]
    return Heatmap(
        title=title,
        caption=f"{counted(occupancy.states_visited, 'cell')} visited in {played}.",
        x=drawn[0],
        y=drawn[1] if len(drawn) > 1 else Axis(label="", low=0, high=1),
        values=(shares[0].T @ mass @ shares[1]).tolist(),
        value_label="share of steps",
        marks={name: (point[0], (*point, 0.5)[1]) for name, point in cells.marks.items()},
    )


def _spans(cells: Cells, keys: Array) -> Array:
    """(2, cells, axes): where each cell begins and ends, counted in its axis's bins."""
    if not isinstance(cells, GridCells):
        return cells.bins_of(keys) + np.arange(2)[:, None, None]
    bins = np.array([axis.bins for axis in cells.axes])
    first, last = -MAX_WIDENING * bins, (1 + MAX_WIDENING) * bins
    starts, ends = np.round(cells.spans_of(keys), 6)
    return np.array([starts.clip(first, last - 1), ends.clip(first + 1, last)])
