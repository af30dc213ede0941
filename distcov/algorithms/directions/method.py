"""A cover for bodies with many joints: a policy for each direction of the features."""

from typing import ClassVar, Literal

from distcov.algorithms.algorithm import Problem, Task
from distcov.algorithms.directions.objective import FeatureAxes, directions_objective
from distcov.algorithms.directions.planner import HeadsOptions, HeadsPlanner
from distcov.algorithms.method import Method
from distcov.data.parts import Reward
from distcov.models.representation import Context, Representation
from distcov.planners.planner import NoPlanner, Planner, PlannerSettings
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import Spaces

ROUNDS = 40
UPDATE_SECONDS = 3e-3


class Directions(HeadsOptions, Method):
    """Pushes each feature up and down, and seeks rare states. See docs/guides/bodies.md."""

    name: Literal["directions"] = "directions"

    planners: ClassVar[tuple[str, ...]] = ("heads", "ppo", "rllib")
    default_members: ClassVar[int] = 16
    short_rounds: ClassVar[tuple[int, int] | None] = 80, 8
    planned_in_format_2: ClassVar[bool] = False

    def representation(self, context: Context, seed: Seed) -> Representation:
        return FeatureAxes.of(context, seed)

    def reward(self, visits: Representation, context: Context, seed: Seed) -> Reward:
        assert isinstance(visits, FeatureAxes)
        return directions_objective(visits, context, self.discount, seed)

    def planner(self, problem: Problem, context: Context) -> Planner:
        is_heads = isinstance(problem.planner, HeadsPlanner | NoPlanner)
        return HeadsPlanner(self) if is_heads else problem.planner

    def schedule(self, rounds: int | None, epsilon: float | None) -> tuple[int, float]:
        return super().schedule(rounds or ROUNDS, epsilon)

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"members": Size(*[self.default_members] * 3)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        """Members share their heads, so each need not play."""
        playing = self._round_steps(task.horizon) if self.member_steps else task.horizon
        return task.rounds * (playing + self.plan_steps(planner, task.horizon))

    def learning_seconds(self, problem: Problem, steps: int) -> float:
        return steps * self.updates_per_step * UPDATE_SECONDS

    def _round_steps(self, horizon: int) -> int:
        return super()._round_steps(horizon) if self.member_steps else max(5000, 10 * horizon)
