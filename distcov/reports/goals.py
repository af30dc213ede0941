"""The picture of the goals that were reached and those that were missed."""

import numpy as np

from distcov.charts import Chart, Lines, Series
from distcov.solving.success import Outcomes

MOST_POINTS, MOST_CHARTS = 1000, 2
FLAT = 0.05
"""A column whose spread is below this fraction of the widest gets no chart of its own."""


def goal_charts(title: str, outcomes: Outcomes) -> list[Chart]:
    """The column of the goals that varies most, against each of the next two."""
    goals, reached, rule, labels = outcomes
    caption = f"{reached.sum():,} of {len(reached):,} were reached, by {rule}."
    stride = 1 + (len(goals) - 1) // MOST_POINTS
    goals, reached, spreads = goals[::stride], reached[::stride], goals.std(axis=0)
    first, *others = np.argsort(-spreads, kind="stable")[: MOST_CHARTS + 1]
    others = others[:1] + [each for each in others[1:] if spreads[each] > FLAT * spreads[first]]
    columns = [*zip(labels, goals.T, strict=True), ("episode", stride * np.arange(len(goals)))]
    charts: list[Chart] = []
    for pair in [sorted((first, other)) for other in others] or [[first, -1]]:
        (x_label, x), (y_label, y) = (columns[each] for each in pair)
        series = [
            Series(label=label, x=x[among].tolist(), y=y[among].tolist(), style="points")
            for label, among in (("reached", reached), ("missed", ~reached))
        ]
        named = f"{title}, by {y_label}" if charts else title
        charts.append(
            Lines(title=named, caption=caption, x_label=x_label, y_label=y_label, series=series)
        )
    return charts
