"""One policy for every goal, learned from reward-free data."""

from collections.abc import Iterator

from distcov.algorithms.goals.counts import AchievedGoals
from distcov.algorithms.goals.learner import GoalLearner, GoalValues
from distcov.algorithms.goals.policies import GoalPolicy
from distcov.algorithms.goals.replay import Hindsight, Reached, goal_inputs
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.planners.stages import LearningStage, in_stages
from distcov.seeds import Seed
from distcov.spaces.goals import GoalColumns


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
