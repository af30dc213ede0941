"""Offline Q-learning with a head for each part of an action."""

import numpy as np

from distcov.data import Dataset
from distcov.planners.heads import Heads
from distcov.policies.actors import HeadsPolicy
from distcov.seeds import Seed


def offline_heads(
    data: Dataset, hidden: tuple[int, ...], updates: int, discount: float, seed: Seed
) -> HeadsPolicy:
    """Greedy for Q(s, a) = V(s) + Σᵢ Aᵢ(s, aᵢ), learned by double Q-learning."""
    # A shift of the rewards would change what it is worth to end an episode.
    shift = 0.0 if data.terminated.any() else data.rewards.mean()
    rewards = data.rewards - shift
    rewards = (rewards / (np.sqrt(np.square(rewards).mean()) or 1)).astype(np.float32)
    untrained = Heads.untrained(data, 1, hidden, seed.child("weights"))
    heads = untrained.fitted(data, rewards[:, None], updates, discount, seed.child("fit")).heads
    return HeadsPolicy(data.spaces, heads.advantages(), (0,), 0.0)
