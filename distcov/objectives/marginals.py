"""Algorithm 1's reward on each coordinate's marginal. See docs/guides/levels.md."""

from functools import partial

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.objectives.counts import linf_reward
from distcov.planners.planner import Reward
from distcov.representations.marginals import MarginalCounts, Novelty
from distcov.representations.representation import Context
from distcov.seeds import Seed

WEIGHTS = Novelty[float](atom=0.7, pair=0.35, observation=0.02, ending=10.0)
"""An ending forgoes all later novelty, so a rare one must outweigh the rest of an episode."""


def rarity(rates: Array, epsilon: float) -> Array:
    """ε / (rate + ε): 1 for what no episode has met. As in the paper's experiments, ε is C∞ μ."""
    return linf_reward(rates, epsilon, 1.0)


def marginal_objective(visits: MarginalCounts, context: Context, seed: Seed) -> Reward:
    """It depends on the episode so far, so it takes a `Dataset` of whole episodes."""

    def reward(data: Transitions) -> Array:
        assert isinstance(data, Dataset)
        novelty = visits.novelty(data, partial(rarity, epsilon=context.epsilon))
        return np.dot(WEIGHTS, novelty)

    return reward
