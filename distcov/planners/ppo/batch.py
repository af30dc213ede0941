"""The batches that PPO learns from, and the interface of whatever collects them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.networks import Mlp
from distcov.policies.network import network_inputs
from distcov.spaces import Spaces

Played = TypeVar("Played")


@dataclass(frozen=True, eq=False)
class PpoBatch:
    """Episodes as network inputs. A *frame* is the observation of a step, or an episode's last.

    Frames have no padding. `alive`, `terminated` and `draws` are as in `Episodes`.
    """

    inputs: Array
    """(frames, size)"""
    legal: Array | None
    """(frames, width), if there is an action mask."""
    frames: Array
    """(steps + 1, episodes): the frame of each observation. Entries for padding mean nothing."""
    alive: Array
    terminated: Array
    draws: Array
    rewards: Array
    """(steps, episodes)"""
    share: float = 1.0
    """Scales the number of minibatches, for a batch that is not of the usual size."""

    @classmethod
    def of(cls, batch: Episodes, rewards: Array, spaces: Spaces, clock: int | None) -> "PpoBatch":
        observed = np.vstack([batch.alive[:1], batch.alive])
        steps, rows = batch.first_step + np.nonzero(observed)[0], batch.observations[observed]
        return cls(
            inputs=network_inputs(spaces, rows, steps, clock),
            legal=spaces.mask_in(rows),
            frames=observed.cumsum().reshape(observed.shape) - 1,
            alive=batch.alive,
            terminated=batch.terminated,
            draws=batch.actions if batch.draws is None else batch.draws,
            rewards=rewards,
        )


class BatchSource(Protocol[Played]):
    """Collects the batches of `PpoLearner.train`."""

    def start(self, iteration: int, network: Mlp) -> Callable[[], Played | None]:
        """Start playing `network`. The result waits for the episodes: None if no batch is left."""

    def prepare(self, iteration: int, played: Played) -> PpoBatch | None:
        """Reward the episodes, while the actors play the next batch. None skips the update."""


def advantages(
    rewards: Array, values: Array, alive: Array, goes_on: Array, discount: float, gae_lambda: float
) -> Array:
    """Generalised advantage estimation (Schulman et al., 2016).

    Aₜ = Σₖ (γλ)ᵏ δₜ₊ₖ, where δₜ = rₜ + γ V(xₜ₊₁) − V(xₜ).

    `rewards`, `alive` and the result are (steps, episodes); `values` has one step more. After an
    episode's last step V counts only where `goes_on`, which marks the truncated episodes.
    """
    continues = np.vstack([alive[1:], np.zeros_like(goes_on)]) | goes_on
    result = np.where(alive, rewards + discount * values[1:] * continues - values[:-1], 0)
    for step in reversed(range(len(result) - 1)):
        result[step] += discount * gae_lambda * result[step + 1]
    return result
