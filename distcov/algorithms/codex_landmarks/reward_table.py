"""Planning for a reward in the table over landmarks that `codex_landmarks` explores with."""

from dataclasses import dataclass, replace

import numpy as np

from distcov.algorithms.codex_landmarks.planner import softmax_policy
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy
from distcov.algorithms.codex_landmarks.solved_table import SolvedTable
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Parts, Reward, rewarded, sample_of
from distcov.models.context import needed_context
from distcov.models.landmarks.cells import ExactLandmarks, NearLandmarks
from distcov.models.landmarks.placement import MAX_RADIUS, near_landmarks, place_landmarks
from distcov.models.landmarks.table import MAX_ITERATIONS, LandmarkTable
from distcov.models.reward_scale import RewardScale
from distcov.planners.stages import capped_discount
from distcov.seeds import Seed

SOFTNESS = 0.03
"""The softmax temperature, as a fraction of the gap between a cell's best and worst action.
The observations of one cell differ, so a deterministic policy could go round in circles."""
MIN_EXPLAINED = 0.25
"""The minimum adjusted R² of the table's rewards."""
MAX_CONTEXTS = 8
"""A table learns each context by itself. With more, a network does better."""


@dataclass(frozen=True)
class RewardTable:
    table: LandmarkTable
    horizon: int
    rewards: Array
    """(actions, cells): each pair's mean, or -inf if it was never tried."""
    explained: float
    """The fraction of the reward's variance that lies between pairs: adjusted R²."""
    most_radius: float = MAX_RADIUS
    contexts: int = 1
    """About how many values of the context the landmarks tell apart."""
    misses_context: bool = False
    """Whether the reward is known to depend on more than the landmarks show."""
    sample: Dataset | None = None
    """With continuous actions: transitions that show how hard to play each prototype."""

    @classmethod
    def fit(cls, parts: Parts, reward: Reward | None, seed: Seed) -> "RewardTable":
        """On landmarks that tell apart any context which the reward or the moves depend on."""
        parts = rewarded(parts, reward)
        spaces, steps = next(iter(parts())).spaces, sum(map(len, parts()))
        landmarks = place_landmarks(parts, spaces, steps, seed)
        contexts = 1
        if isinstance(landmarks, NearLandmarks):
            scale = RewardScale.of(parts())
            usual = (part[~scale.is_penalty(part.rewards)] for part in parts())
            axes, contexts = needed_context(usual, landmarks.encoder, steps, seed.child("context"))
            if axes.size:
                landmarks = near_landmarks(parts, spaces, steps, seed, context=axes)
        table = cls.of(LandmarkTable.of(spaces, landmarks, parts()), parts, None)
        return replace(table, contexts=contexts)

    @classmethod
    def of(cls, table: LandmarkTable, parts: Parts, reward: Reward | None) -> "RewardTable":
        """`table` has counted `parts`."""
        parts = rewarded(parts, reward)
        scale, totals = RewardScale.of(parts()), np.zeros((4, table.tries.size))
        for part in parts():
            pairs, paid = table.pairs(part.observations, part.actions), part.rewards - scale.mean
            usual = ~scale.is_penalty(part.rewards)
            moments = paid, usual, usual * paid, usual * paid**2
            totals += [np.bincount(pairs, each, table.tries.size) for each in moments]
        means = scale.mean + totals[0].reshape(table.shape) / np.maximum(table.tries, 1)
        tried = (table.tries > 0) & (table.legality > 0)  # given data may have ignored the mask
        rewards = np.where(tried, means, -np.inf)
        # Where nothing but penalties was tried, an untried action is the better guess.
        guessed = ~tried & (table.legality > 0) & scale.is_penalty(rewards).all(axis=0)
        risks = (tried & scale.is_penalty(means)).sum(axis=1) / tried.sum(axis=1).clip(1)
        rewards = np.where(guessed, scale.low - (scale.high - scale.low) * risks[:, None], rewards)
        sample = None
        if table.spaces.actions.continuous:
            sample = sample_of(parts, table.spaces, table.counts.sum(), Seed(0))
        explained = 1.0 if scale.low == scale.high else _explained(*totals[1:])
        return cls(table, part.horizon, rewards, explained, sample=sample)

    @property
    def unfit_because(self) -> str | None:
        """Why a plan in this table would be poor, if it would."""
        landmarks = self.table.landmarks
        if isinstance(landmarks, ExactLandmarks):
            return None
        if self.contexts > MAX_CONTEXTS:
            return "the task depends on something that differs between episodes, such as a goal"
        if landmarks.radius > self.most_radius:
            return f"the data affords landmarks only {landmarks.radius:.1f} steps apart"
        if self.misses_context or self.explained < MIN_EXPLAINED:
            return "the reward depends on something that the landmarks leave out"
        return None

    def plan(self, discount: float | None) -> LandmarkPolicy:
        softness = 1e-9 if isinstance(self.table.landmarks, ExactLandmarks) else SOFTNESS
        solved = self.solved(discount)
        return solved.steady(softmax_policy(self.table, -solved.gaps / softness, 0.0))

    def solved(self, discount: float | None, expectile: float = 0.5) -> SolvedTable:
        """For `expectile` see `value_iteration`."""
        steps = max(self.horizon, 2)
        discount = capped_discount(discount or 1 - 1 / steps, steps)
        rounds = min(2 * self.horizon, MAX_ITERATIONS)
        return SolvedTable.of(self.table, self.rewards, discount, rounds, expectile, self.sample)


def _explained(counts: Array, sums: Array, squares: Array) -> float:
    """Adjusted R² of the means of groups, from the moments of each."""
    steps, between = counts.sum(), sums @ (sums / np.maximum(counts, 1))
    within = (squares.sum() - between) / max(steps - np.count_nonzero(counts), 1)
    total = (squares.sum() - sums.sum() ** 2 / steps) / steps
    return 1 - within / total if total > 1e-9 * squares.sum() / steps else 1.0
