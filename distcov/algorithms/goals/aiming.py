"""Which goals to aim at: those whose reward is high, and that the policy can get to."""

import numpy as np

from distcov.algorithms.goals.counts import GoalReward
from distcov.algorithms.goals.learner import GoalLearner
from distcov.algorithms.goals.policies import GoalInputs
from distcov.algorithms.goals.waypoints import GoalMap
from distcov.arrays import Array

CANDIDATES = 256
GOAL_MIXTURE = ((0.55, 1, False), (0.25, 3, False), (0.2, 3, True))
"""Each component is (weight, p, one-way). It draws goals in proportion to rewardᵖ, and unless it is
one-way, only where the map knows a way back to a start.

p = 3 is near the best response, and p = 1 keeps the policy in practice on familiar goals. One-way
goals include a new frontier, but also dead ends such as the floor beside a table, so they are few.
"""


def candidate_goals(paid: GoalReward, starts: Array, rng: np.random.Generator) -> Array:
    """(`CANDIDATES`, goal size). `starts` are the observations that episodes began with."""
    visits, chances = paid.visits, np.zeros(len(paid.rewards))
    can_return = np.isfinite(visits.map.steps_to(np.unique(visits.cells(starts))))
    for share, power, is_one_way in GOAL_MIXTURE:
        weights = paid.rewards**power * (visits.counts > 0) * (can_return | is_one_way)
        chances += share * weights / (weights.sum() or 1)
    return rng.choice(visits.map.points, CANDIDATES, p=chances / chances.sum())


def goal_values(
    goals: Array, chart: GoalMap, learner: GoalLearner, inputs: GoalInputs, starts: Array
) -> Array:
    """The mean value of each goal, or of the first waypoint towards it, from `starts`."""
    rows = np.tile(starts, (len(goals), 1))
    aims = chart.waypoints(inputs.achieved(rows), goals.repeat(len(starts), axis=0))
    values = learner.values(rows, aims).reshape(len(goals), -1)
    return values.mean(axis=1, dtype=np.float64) + 1e-12
