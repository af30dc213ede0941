"""Which goals to aim at: those whose reward is high, and that the policy can get to."""

import numpy as np

from distcov.algorithms.goals.counts import GoalReward
from distcov.algorithms.goals.learner import GoalLearner
from distcov.algorithms.goals.replay import Hindsight
from distcov.algorithms.goals.waypoints import GoalMap
from distcov.arrays import Array

CANDIDATES = 256
DRAWS = ((0.55, 1, False), (0.25, 3, False), (0.2, 3, True))
"""Shares of the goals, the power of the reward that they are drawn by, and whether they may lie
where the map knows no way back. The cube is near the best response, and the lower power keeps the
policy in practice. A new frontier has no way back yet. But nor has the floor beside a table, whose
many rare places would otherwise take every episode."""


def candidate_goals(paid: GoalReward, starts: Array, rng: np.random.Generator) -> Array:
    """(`CANDIDATES`, goal size). `starts` are the observations that episodes began with."""
    visits, chances = paid.visits, np.zeros(len(paid.rewards))
    can_return = np.isfinite(visits.map.steps_to(np.unique(visits.cells(starts))))
    for share, power, is_one_way in DRAWS:
        weights = paid.rewards**power * (visits.counts > 0) * (can_return | is_one_way)
        chances += share * weights / (weights.sum() or 1)
    return rng.choice(visits.map.points, CANDIDATES, p=chances / chances.sum())


def goal_values(
    goals: Array,
    chart: GoalMap,
    learner: GoalLearner,
    replay: Hindsight,
    starts: Array,
    rng: np.random.Generator,
) -> Array:
    """The mean value of each goal, or of the first waypoint towards it, from `starts`."""
    rows, inputs = np.tile(starts, (len(goals), 1)), replay.inputs
    aims = chart.waypoints(inputs.achieved(rows), goals.repeat(len(starts), axis=0))
    values = learner.values(inputs(rows, aims), rows, rng).reshape(len(goals), -1)
    return values.mean(axis=1, dtype=np.float64) + 1e-12
