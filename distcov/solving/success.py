"""Which evaluation episodes ended at their goal."""

from typing import NamedTuple

from distcov.algorithms.goals.task import GoalTask
from distcov.arrays import Array
from distcov.solving.collect import Evaluation
from distcov.solving.diagnosis import FEWEST_EPISODES

NEAR = 1.0
"""In steps: what counts as there, if neither the environment nor the reward says."""
POOR = 0.5
"""A lower success rate gets a warning."""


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
        if self.reached.mean() >= POOR or len(self.reached) < FEWEST_EPISODES:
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
