"""Planning for a reward in the table over landmarks that `codex_landmarks` explores with."""

import numpy as np

from distcov.estimators.landmarks.placement import Parts, place_landmarks
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.planners.landmarks import action_values, softmax_policy
from distcov.planners.planner import Reward
from distcov.policies import LandmarkPolicy
from distcov.policies.landmarks import ExactLandmarks
from distcov.seeds import Seed

SOFTNESS = 0.03
"""The softmax temperature, as a fraction of the gap between a cell's best and worst action.
The observations of one cell differ, so a deterministic policy could go round in circles."""


def plan_on_landmarks(
    parts: Parts, reward: Reward | None, discount: float | None, seed: Seed
) -> LandmarkPolicy:
    """Value iteration with each pair's mean reward. A pair with no data is never preferred."""
    first = next(iter(parts()))
    spaces, horizon = first.spaces, first.horizon
    steps = sum(map(len, parts()))
    landmarks = place_landmarks(parts, spaces, steps, seed)
    table = LandmarkTable.of(spaces, landmarks, parts())
    tried, sums, lowest = table.tries > 0, np.zeros(table.tries.size), 0.0
    for part in parts():
        paid = reward(part) if reward else part.rewards
        sums += np.bincount(table.pairs(part.observations, part.actions), paid, len(sums))
        lowest = min(lowest, paid.min())
    rewards = np.where(tried, sums.reshape(table.shape) / np.maximum(table.tries, 1), -np.inf)
    rewards[:, ~tried.any(axis=0)] = lowest
    values = action_values(table, rewards, discount or 1 - 1 / max(horizon, 2), 2 * horizon)

    gaps = values.max(axis=0) - values
    widest = np.where(np.isfinite(gaps), gaps, 0).max(axis=0)
    softness = 1e-9 if isinstance(landmarks, ExactLandmarks) else SOFTNESS
    return softmax_policy(table, -gaps / np.where(widest > 0, widest, 1) / softness, 0.0)
