"""Neural policies in NumPy, so that acting needs no torch, in an actor or in a user's script."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.policies.policy import Policy
from distcov.spaces import Actions, Spaces
from distcov.spaces.distributions import ActionDistribution, Gaussian, Softmax, epsilon_greedy
from distcov.storable import storable

LOG_DEVIATION_RANGE = (-20.0, 20.0)
"""Where RLlib's policy heads clip by default."""


def network_inputs(spaces: Spaces, rows: Array, steps: Array | int, clock: int | None) -> Array:
    """Scaled observations, followed by 2 × step / `clock` − 1 if there is a `clock`."""
    features = spaces.observations.features(rows)
    if clock is None:
        return features
    time = np.broadcast_to(np.float32(2 / clock) * np.float32(steps) - 1, features.shape[:-1])
    return np.concatenate([features, time[..., None]], axis=-1)


def stochastic_head(actions: Actions) -> Literal["softmax", "squashed"]:
    """The head that samples these actions within their bounds."""
    return "squashed" if actions.continuous else "softmax"


def head_distribution(
    head: str, actions: Actions, outputs: Array, legal: Array | None
) -> ActionDistribution:
    """The distribution that a network's outputs stand for. For the heads see `NetworkPolicy`."""
    if head == "softmax":
        return Softmax(actions, outputs, legal)
    mean, log_deviation = outputs[:, : actions.size], outputs[:, actions.size :]
    deviation = np.exp(log_deviation.clip(*LOG_DEVIATION_RANGE))
    return Gaussian(actions, mean, deviation, np.tanh if head == "squashed" else np.asarray)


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
        return self.network(network_inputs(self.spaces, rows, step, self.clock))

    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        actions, legal = self.spaces.actions, self.spaces.mask_in(rows)
        if self.head == "greedy":
            return epsilon_greedy(actions, self.outputs(rows, step), legal, self.randomness)
        return head_distribution(self.head, actions, self.outputs(rows, step), legal)
