"""The solver `goals`: one policy for every goal, learned in hindsight."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distcov.algorithms.goals.counts import AchievedGoals
from distcov.algorithms.goals.learner import DISCOUNT, HIDDEN, GoalLearner, GoalValues
from distcov.algorithms.goals.policies import GoalPolicy
from distcov.algorithms.goals.replay import Hindsight, Reached, goal_inputs, whole_episodes
from distcov.algorithms.goals.task import GoalTask
from distcov.algorithms.solver import (
    NETWORK_SETTINGS,
    Solver,
    SolveRequest,
    Unsuited,
)
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import InputError
from distcov.models.dynamics.counts import fits_table, table_shape
from distcov.planners.stages import LearningStage, capped_discount, in_stages
from distcov.policies import Policy
from distcov.seeds import Seed
from distcov.spaces.goals import GoalColumns

log = logging.getLogger(__name__)

ROWS_PER_UPDATE, UPDATES = 10, (5_000, 100_000)


@dataclass(frozen=True)
class GoalSolver(Solver):
    task: GoalTask | None = None
    """The goals that `find_task` found in the reward."""

    name = "goals"
    settings = NETWORK_SETTINGS
    takes_images = True  # and finds no goal in them

    def solve(self, request: SolveRequest) -> Policy:
        options, task, seed = request.options, self._checked_task(request), request.seed
        data = whole_episodes(request.parts, request.steps, seed.child("episodes").rng())
        stages = offline_hindsight(
            data,
            task.columns,
            seed,
            goal=task.goal,
            reached=task.reached,
            costs=task.action_costs(data),
            updates=options.updates or int(np.clip(len(data) / ROWS_PER_UPDATE, *UPDATES)),
            hidden=options.hidden_or(HIDDEN),
            discount=capped_discount(options.discount or DISCOUNT, data.horizon),
            learning_rate=options.learning_rate,
        )
        return request.last_policy(stages)

    def _checked_task(self, request: SolveRequest) -> GoalTask:
        task, spaces = self.task, request.environment.spaces
        if not request.options.method:
            if not task or task.unfit_because:
                raise Unsuited(task.unfit_because if task else "")
            is_finite = fits_table(spaces, request.environment.horizon)
            if is_finite and math.prod(table_shape(spaces)) <= request.steps:
                raise Unsuited  # a table is exact, and the data can fill it
        if not task:
            raise InputError(
                "the method goals found no goal in the observations. Explore with "
                "--env.achieved_goal and --env.desired_goal, which name their columns or fields."
            )
        if task.unfit_because:
            log.warning("Warning: the method goals may earn little, since %s.", task.unfit_because)
        return task


def offline_hindsight(
    data: Dataset,
    columns: GoalColumns,
    seed: Seed,
    *,
    goal: Array | None,
    reached: Reached | None,
    costs: Array | None,
    updates: int,
    hidden: tuple[int, ...],
    discount: float,
    learning_rate: float,
) -> Iterator[LearningStage]:
    """The stages of learning. The last one has the result. For `goal` see `GoalPolicy`."""
    chart, rng = AchievedGoals.fit(lambda: [data], columns, seed.child("map")).map, seed.rng()
    inputs = goal_inputs(data, columns, chart.unit)
    wanted = inputs.desired(data.observations) if goal is None else goal[None]
    replay = Hindsight(data, inputs, discount, reached, wanted, costs)
    learner = GoalLearner(GoalValues.untrained(replay, hidden, rng), replay, rng)
    return in_stages(
        learner.update,
        lambda: GoalPolicy(data.spaces, learner.saved().network, inputs, chart, goal),
        updates,
        learning_rate,
    )
