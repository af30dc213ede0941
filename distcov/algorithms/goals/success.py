"""Which episodes reached their goal, and a picture of that."""

from typing import NamedTuple

import numpy as np

from distcov.algorithms.goals.task import GoalTask
from distcov.arrays import Array
from distcov.charts import Chart, Lines, Series
from distcov.sampling.datasets import MIN_EPISODES, Evaluation

NEAR = 1.0
"""In steps: what counts as there, if neither the environment nor the reward says."""
POOR = 0.5
"""A lower success rate gets a warning."""
MAX_POINTS, MAX_CHARTS = 1000, 2
FLAT = 0.05
"""A column whose spread is below this fraction of the widest gets no chart of its own."""


class Outcomes(NamedTuple):
    """A row for each episode."""

    goals: Array
    reached: Array
    rule: str
    """What `reached` goes by."""
    columns: tuple[str, ...]
    """The labels of a goal's columns."""

    @classmethod
    def of(cls, task: GoalTask, played: Evaluation, own_reward: bool) -> "Outcomes":
        """`own_reward` says that the task is the user's, of which the environment knows nothing."""
        ends, goals = task.arrivals(played.last)
        if played.succeeded is not None and task.goal is None and not own_reward:
            reached, rule = played.succeeded, "the environment's info"
        elif task.top_reward is not None:
            reached, rule = played.last.rewards >= task.top_reward, "the reward"
        else:
            within = ", ".join(f"{each:.2g}" for each in dict.fromkeys(NEAR * task.unit))
            reached, rule = task.distance(ends, goals) <= NEAR, f"a distance of {within} or less"
        labels = map(played.last.spaces.observations.label, task.columns.achieved)
        return cls(goals, reached, rule, tuple(labels))

    @property
    def warning(self) -> str:
        if self.reached.mean() >= POOR or len(self.reached) < MIN_EPISODES:
            return ""
        return (
            f"Only {self.reached.sum():,} of {len(self.reached):,} episodes end at their goal. The "
            "report shows which were missed. If the data has few achieved goals there, explore "
            "with more --steps. Otherwise raise --updates."
        )


class Measured(NamedTuple):
    figures: dict[str, float]
    outcomes: Outcomes | None = None

    @classmethod
    def of(cls, played: Evaluation, task: GoalTask | None, own_reward: bool) -> "Measured":
        """With a `success_rate`, unless there are no goals or the user's reward ignores them."""
        if not task or (task.unfit_because and (own_reward or task.goal is not None)):
            return cls(played.figures)
        outcomes = Outcomes.of(task, played, own_reward)
        return cls(played.figures | {"success_rate": float(outcomes.reached.mean())}, outcomes)


def goal_charts(title: str, outcomes: Outcomes) -> list[Chart]:
    """The column of the goals that varies most, against each of the next two."""
    goals, reached, rule, labels = outcomes
    caption = f"{reached.sum():,} of {len(reached):,} were reached, by {rule}."
    stride = 1 + (len(goals) - 1) // MAX_POINTS
    goals, reached, spreads = goals[::stride], reached[::stride], goals.std(axis=0)
    first, *others = np.argsort(-spreads, kind="stable")[: MAX_CHARTS + 1]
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
