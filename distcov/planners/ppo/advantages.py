"""Generalised advantage estimation (Schulman et al., 2016) on a batch of episodes."""

import numpy as np

from distcov.arrays import Array


def advantages(
    rewards: Array, values: Array, alive: Array, goes_on: Array, discount: float, gae_lambda: float
) -> Array:
    """Aₜ = Σₖ (γλ)ᵏ δₜ₊ₖ, where δₜ = rₜ + γ V(xₜ₊₁) − V(xₜ).

    `rewards`, `alive` and the result are (steps, episodes); `values` has one step more. After an
    episode's last step V counts only where `goes_on`, which marks the truncated episodes.
    """
    continues = np.vstack([alive[1:], np.zeros_like(goes_on)]) | goes_on
    result = np.where(alive, rewards + discount * values[1:] * continues - values[:-1], 0)
    for step in reversed(range(len(result) - 1)):
        result[step] += discount * gae_lambda * result[step + 1]
    return result
