"""Neural policies in NumPy, so that acting needs no torch, in an actor or in a user's script."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from distcov.arrays import Array, softmax
from distcov.networks import Mlp
from distcov.policies.policy import Policy, greedy
from distcov.spaces import Actions, Spaces
from distcov.storable import storable


def network_inputs(spaces: Spaces, rows: Array, steps: Array | int, clock: int | None) -> Array:
    """Scaled observations, followed by 2 × step / `clock` − 1 if there is a `clock`."""
    features = spaces.observations.features(rows)
    if clock is None:
        return features
    time = np.broadcast_to(np.float32(2 / clock) * np.float32(steps) - 1, features.shape[:-1])
    return np.concatenate([features, time[..., None]], axis=-1)


@storable("network")
@dataclass(frozen=True, eq=False, repr=False)
class NetworkPolicy(Policy):
    """A network, and how to read its outputs.

    `softmax`: logits. `greedy`: action values. `gaussian`: means, then log standard deviations.
    `squashed`: the same, with tanh applied to the sample.
    """

    network: Mlp
    head: Literal["softmax", "greedy", "gaussian", "squashed"] = "softmax"
    clock: int | None = None
    """If set, the network also sees the step: see `network_inputs`."""
    randomness: float = 0.0
    """The ε of the ε-greedy head: its probability of a uniform action."""

    def outputs(self, rows: Array, step: int) -> Array:
        outputs = self.network(network_inputs(self.spaces, rows, step, self.clock))
        return self.spaces.legal_only(outputs, rows)

    def distribution(self, rows: Array, step: int) -> Array:
        outputs = self.outputs(rows, step)
        if self.head == "greedy":
            return greedy(outputs, rows, self.spaces, self.randomness)
        actions = self.spaces.actions
        return actions.choices.softmax(outputs) if actions.in_parts else softmax(outputs)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        if self.head == "greedy":
            return super().choose(rows, step, rng)
        return self.choose_with_draws(rows, step, rng)[0]

    def choose_with_draws(
        self, rows: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Continuous codes, and the draws from the Gaussian that gave them."""
        return sample_head(self.head, self.outputs(rows, step), self.spaces.actions, rng)


def sample_head(
    head: str, outputs: Array, actions: Actions, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Codes from a stochastic head's outputs, and the draws that gave them."""
    if head == "softmax":  # the Gumbel-max trick needs no normalising
        codes = actions.best(outputs - np.log(rng.standard_exponential(outputs.shape)))
        return codes, codes
    mean, log_deviation = np.split(outputs, 2, axis=1)
    noise = rng.standard_normal(mean.shape, dtype=np.float32)
    draws = mean + np.exp(log_deviation.clip(*LOG_DEVIATION_RANGE)) * noise
    return np.tanh(draws) if head == "squashed" else draws, draws


LOG_DEVIATION_RANGE = (-20.0, 20.0)
"""Where RLlib's policy heads clip by default."""
