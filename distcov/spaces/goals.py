"""The columns of an observation that hold the achieved goal and the desired goal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from distcov.errors import InputError
from distcov.spaces.observations import Observations
from distcov.storable import storable

ACHIEVED, DESIRED = "achieved_goal", "desired_goal"
Named: TypeAlias = Sequence[int | str] | None


@storable("goal_columns")
@dataclass(frozen=True)
class GoalColumns:
    groups: tuple[tuple[int, ...], ...]
    """The achieved goal's columns, by field. The columns of one field share a unit."""
    desired: tuple[int, ...] = ()
    """Empty if observations show no goal."""

    @property
    def achieved(self) -> tuple[int, ...]:
        return sum(self.groups, ())


def find_goals(
    observations: Observations, achieved: Named = None, desired: Named = None
) -> GoalColumns | None:
    """The columns that the settings name, or else those of Gymnasium's names, if there are any."""

    def columns(named: Named, name: str) -> tuple[tuple[int, ...], ...]:
        if named is None:
            ends = [each for each in observations.fields if name in each.split(".")]
            return tuple(tuple(observations.fields[each]) for each in ends)
        return tuple(tuple(observations.columns_of([each], f"env.{name}")) for each in named)

    goals = GoalColumns(columns(achieved, ACHIEVED), sum(columns(desired, DESIRED), ()))
    if not (problem := _problem(goals, observations)):
        return goals
    if achieved is None and desired is None:
        return None
    raise InputError(problem)


def _problem(goals: GoalColumns, observations: Observations) -> str:
    achieved, desired = goals.achieved, goals.desired
    if not achieved:
        return f"env.{ACHIEVED} must name the columns or fields that a goal is compared with."
    if desired and len(desired) != len(achieved):
        return (
            f"env.{ACHIEVED} has {len(achieved)} columns and env.{DESIRED} has {len(desired)}. "
            "They must match, column by column."
        )
    if len({*achieved, *desired}) < len(achieved + desired):
        return f"env.{ACHIEVED} and env.{DESIRED} must name each column at most once."
    if observations.images:
        return f"env.{ACHIEVED} needs observations without images."
    return ""
