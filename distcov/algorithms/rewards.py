"""Rewards that are a formula of the visits: those of Algorithms 1 and 2, and MaxEnt's."""

import numpy as np

from distcov.arrays import Array
from distcov.data.parts import Reward
from distcov.exact.rivals import ratio
from distcov.models.representation import Context, Representation
from distcov.seeds import Seed


def linf_reward(visits: Array, reference: Array | float, coverability: float) -> Array:
    """Reward of Algorithm 1: μ / (Σᵢ dⁱ + C∞ μ), largest where the cover has been least.

    `visits` is the summed occupancy of the policies so far; arrays are (states, actions).
    """
    below = visits + coverability * reference
    return reference / np.where(below > 0, below, 1)  # μ may be 0 where no policy can go


def linf_objective(visits: Representation, context: Context, seed: Seed) -> Reward:
    """Algorithm 1's reward in counts, with μ uniform on the places.

    As in the paper's experiments, ε stands for C∞ μ. It counts for at least one visit.
    """
    floor = max(1.0, context.epsilon * context.member_steps)
    return visits.reward(lambda counts: linf_reward(counts, 1.0, floor))


def maxent_reward(occupancy: Array, smoothing: float) -> Array:
    """σ / (d(x) + σ), which is 1 on a new cell. From (cells, actions) to (cells, 1)."""
    return smoothing / (occupancy.sum(axis=1, keepdims=True) + smoothing)


def rescaled(rewards: Array) -> Array:
    """`rewards` min-max scaled to [0, 1], as in the paper's experiments."""
    return (rewards - rewards.min()) / (np.ptp(rewards) or 1)


def rarity(rates: Array, epsilon: float) -> Array:
    """ε / (rate + ε): 1 for what no episode has met. As in the paper's experiments, ε is C∞ μ."""
    return linf_reward(rates, epsilon, 1.0)


def pushforward_reward(probability: Array, visits: Array) -> Array:
    """Reward of Algorithm 2: P(x′ | x, a) / (Σᵢ dⁱ(x′) + P(x′ | x, a)), for each transition."""
    return ratio(probability, visits + probability)
