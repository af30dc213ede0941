"""What a run has met, beside uniform play at equal steps. It takes no further step.

The probes and the pilot run are the uniform play. Against them stand as many steps, in episodes
drawn at random from the rest of the experience. A run that shows its progress in values is compared
by those, and any other by its cells, if it has no fresh episodes to be compared by.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from distcov.algorithms.assessment import Findings
from distcov.arrays import Array
from distcov.charts import Chart, Series
from distcov.data import Dataset, Experience
from distcov.reports.assessments import Finished
from distcov.reports.comparison import metric_chart
from distcov.spaces import Cells
from distcov.spaces.values import WIDTH, Values

POINTS = 50
MIN_EPISODES = 10
"""Cells are compared only if uniform play has this many episodes."""


def assess(finished: Finished) -> Findings:
    experience = finished.experience
    by_values = finished.setup.config.algorithm.progress == "values"
    if not (experience and experience.steps and (by_values or finished.occupancy is None)):
        return Findings()
    listed = [[part.arrays[key] for key in ("lengths", "rounds")] for part in experience.parts()]
    lengths, rounds = map(np.concatenate, zip(*listed, strict=True))
    steps = int(min(lengths[rounds == 0].sum(), lengths[rounds > 0].sum()))
    if not steps or (not by_values and (rounds == 0).sum() < MIN_EPISODES):
        return Findings()
    problem, figures, series, episodes = finished.setup.problem, [], [], []
    key, met = "cells_met", partial(_first_cells, cells=problem.cells)
    if by_values:
        key, met = "values_met", partial(_first_met, values=Values(problem.spaces.observations))
    x = np.unique(np.linspace(1, steps, POINTS).round())
    for label, among in (("cover", rounds > 0), ("uniform play", rounds == 0)):
        order = finished.seed.child(label).rng().permutation(np.flatnonzero(among))
        starts = np.full(len(lengths), steps)
        starts[order] = lengths[order].cumsum() - lengths[order]
        episodes.append(int(np.count_nonzero(starts < steps)))
        met_at, ended = met(_timed(experience, starts, steps))
        figures.append({key: len(met_at), "episodes_ended": ended})
        series.append(Series(label=label, x=x.tolist(), y=met_at.searchsorted(x).tolist()))
    cover, uniform = figures
    what = "Values of each coordinate" if by_values else "Cells"
    caption = f"{what} that have been seen, in equal steps of each."
    charts: list[Chart] = [metric_chart(key, series, caption, "env_steps")]
    summary = {**cover, "compared_steps": steps, "compared_episodes": min(episodes)}
    return Findings(summary | {"uniform": uniform}, charts)


def _timed(experience: Experience, starts: Array, steps: int) -> Iterable[tuple[Dataset, Array]]:
    """The first `steps` transitions and their times, if each episode began at its of `starts`."""
    for part in experience.parts():
        own, starts = starts[: part.episodes], starts[part.episodes :]
        if (chosen := own < steps).any():
            data = part.select(chosen).dataset(experience.ledger.spaces, experience.ledger.horizon)
            times = own[chosen].repeat(part.arrays["lengths"][chosen]) + data.steps
            yield data[times < steps], times[times < steps]


def _first_met(timed: Iterable[tuple[Dataset, Array]], values: Values) -> tuple[Array, int]:
    """The sorted times at which atoms were first met, and the episodes that terminated."""
    first, ended = np.full(values.size * WIDTH, np.inf), 0
    for data, times in timed:
        atoms = values(data.next_observations) + values.offsets
        np.minimum.at(first, atoms.ravel(), times.astype(float).repeat(values.size))
        ended += int(data.terminated.sum())
    return np.sort(first[np.isfinite(first)]), ended


def _first_cells(timed: Iterable[tuple[Dataset, Array]], cells: Cells) -> tuple[Array, int]:
    """The sorted times at which cells were first met, and the episodes that terminated."""
    columns = [(cells.keys(data.observations), times, data.terminated) for data, times in timed]
    keys, times, ended = map(np.concatenate, zip(*columns, strict=True))
    return np.sort(np.unique(keys[times.argsort()], return_index=True)[1] + 1), int(ended.sum())
