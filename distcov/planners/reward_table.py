"""Planning for a reward in the table over landmarks that `codex_landmarks` explores with."""

from dataclasses import dataclass, replace

import numpy as np

from distcov.arrays import Array
from distcov.estimators.context import needed_context
from distcov.estimators.landmarks.placement import Parts, near_landmarks, place_landmarks
from distcov.estimators.landmarks.table import LandmarkTable
from distcov.planners.landmarks import softmax_policy, value_iteration
from distcov.planners.planner import Reward
from distcov.policies import LandmarkPolicy
from distcov.policies.landmarks import ExactLandmarks, NearLandmarks
from distcov.seeds import Seed

SOFTNESS = 0.03
"""The softmax temperature, as a fraction of the gap between a cell's best and worst action.
The observations of one cell differ, so a deterministic policy could go round in circles."""
MOST_RADIUS = 1.0
"""In steps. A coarser table serves exploration, but not precise control."""
LEAST_EXPLAINED = 0.25
MOST_CONTEXTS = 8
"""A table learns each context by itself. With more, a network does better."""


def capped_discount(discount: float, horizon: int) -> float:
    """`discount`, kept below 1: undiscounted, a stationary policy would have no reason to hurry."""
    return min(discount, 1 - 0.1 / horizon)


@dataclass(frozen=True)
class RewardTable:
    table: LandmarkTable
    horizon: int
    rewards: Array
    """(actions, cells): each pair's mean, or -inf if it was never tried."""
    explained: float
    """The fraction of the reward's variance that lies between pairs: adjusted R²."""
    most_radius: float = MOST_RADIUS
    contexts: int = 1
    """About how many values of the context the landmarks tell apart."""

    @classmethod
    def fit(cls, parts: Parts, reward: Reward | None, seed: Seed) -> "RewardTable":
        """On landmarks that tell apart any context which the reward or the moves depend on."""
        spaces, steps = next(iter(parts())).spaces, sum(map(len, parts()))
        landmarks = place_landmarks(parts, spaces, steps, seed)
        contexts = 1
        if isinstance(landmarks, NearLandmarks):
            paid = (replace(part, rewards=reward(part)) if reward else part for part in parts())
            axes, contexts = needed_context(paid, landmarks.encoder, steps, seed.child("context"))
            if axes.size:
                landmarks = near_landmarks(parts, spaces, steps, seed, context=axes)
        table = cls.of(LandmarkTable.of(spaces, landmarks, parts()), parts, reward)
        return replace(table, contexts=contexts)

    @classmethod
    def of(cls, table: LandmarkTable, parts: Parts, reward: Reward | None) -> "RewardTable":
        """`table` has counted `parts`."""
        steps = table.counts.sum()
        sums, squares, lowest = np.zeros(table.tries.size), 0.0, 0.0
        for part in parts():
            paid = reward(part) if reward else part.rewards
            sums += np.bincount(table.pairs(part.observations, part.actions), paid, len(sums))
            squares, lowest = squares + paid @ paid, min(lowest, paid.min())
        tried, means = table.tries > 0, sums.reshape(table.shape) / np.maximum(table.tries, 1)
        within = (squares - sums @ means.ravel()) / max(steps - tried.sum(), 1)
        total = (squares - sums.sum() ** 2 / steps) / steps
        tried &= table.legality > 0  # given data may be from a run that ignored the mask
        rewards = np.where(tried, means, -np.inf)
        rewards[:, ~tried.any(axis=0)] = lowest
        explained = 1 - within / total if total > 1e-9 * squares / steps else 1.0
        return cls(table, part.horizon, rewards, explained)

    @property
    def unfit_because(self) -> str | None:
        """Why a plan in this table would be poor, if it would."""
        landmarks = self.table.landmarks
        if isinstance(landmarks, ExactLandmarks):
            return None
        if self.contexts > MOST_CONTEXTS:
            return "the task depends on something that differs between episodes, such as a goal"
        if landmarks.radius > self.most_radius:
            return f"the data affords landmarks only {landmarks.radius:.1f} steps apart"
        if self.explained < LEAST_EXPLAINED:
            return "the reward depends on something that the landmarks leave out"
        return None

    def plan(self, discount: float | None) -> LandmarkPolicy:
        softness = 1e-9 if isinstance(self.table.landmarks, ExactLandmarks) else SOFTNESS
        return softmax_policy(self.table, -self.relative_gaps(discount) / softness, 0.0)

    def relative_gaps(self, discount: float | None, expectile: float = 0.5) -> Array:
        """(actions, cells), by value iteration: 0 for a cell's best action, and 1 for its worst.

        For `expectile` see `value_iteration`.
        """
        steps = max(self.horizon, 2)
        discount = capped_discount(discount or 1 - 1 / steps, steps)
        values = value_iteration(
            self.table, self.rewards, discount, 2 * self.horizon, expectile=expectile
        )
        gaps = values.max(axis=0) - values
        widest = np.where(np.isfinite(gaps), gaps, 0).max(axis=0)
        return gaps / np.where(widest > 0, widest, 1)
