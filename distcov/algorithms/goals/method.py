"""A cover for environments with goals: one policy, which aims at those that are rarely achieved."""

from dataclasses import replace
from typing import ClassVar, Literal

from distcov.algorithms.algorithm import Problem, Round, Task
from distcov.algorithms.assessment import Evaluator, Findings
from distcov.algorithms.goals.assessment import assess_goals
from distcov.algorithms.goals.counts import AchievedGoals
from distcov.algorithms.goals.planner import HindsightPlanner
from distcov.algorithms.goals.solver import GoalSolver
from distcov.algorithms.method import Method
from distcov.algorithms.solver import Solver
from distcov.errors import InputError
from distcov.models.representation import Context, Representation
from distcov.planners.planner import Planner, PlannerSettings
from distcov.seeds import Seed

UPDATE_SECONDS = 3e-3


class Goals(Method):
    """Aims at rarely achieved goals, and never reads the desired one. See docs/guides/goals.md."""

    name: Literal["goals"] = "goals"

    planners: ClassVar[tuple[str, ...]] = ("hindsight",)
    default_members: ClassVar[int] = 16
    short_rounds: ClassVar[tuple[int, int] | None] = 100, 16
    solver: ClassVar[Solver] = GoalSolver()

    def representation(self, context: Context, seed: Seed) -> Representation:
        return AchievedGoals.of(context, seed)

    def planner(self, problem: Problem, context: Context) -> Planner:
        planner = problem.planner
        assert isinstance(planner, HindsightPlanner)
        return replace(planner, experience=context.experience, member_steps=context.member_steps)

    def check(self, problem: Problem) -> None:
        if not problem.goals:
            raise InputError(
                "goals needs an observation of numbers with the field achieved_goal. Or name the "
                "columns or fields to explore, as in --env.achieved_goal=[0,1]."
            )

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        return task.rounds * task.horizon

    def learning_seconds(self, problem: Problem, steps: int) -> float:
        assert isinstance(problem.planner, HindsightPlanner)
        updates = steps * problem.planner.settings.updates_per_step
        return super().learning_seconds(problem, steps) + updates * UPDATE_SECONDS

    def assess(self, last: Round, evaluator: Evaluator) -> Findings:
        return assess_goals(last.cover.at(None), evaluator)
