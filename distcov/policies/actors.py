"""The policies of off-policy learners: a deterministic actor, and a sum of value heads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.policies.composite import CompositePolicy
from distcov.policies.policy import Policy
from distcov.spaces.distributions import ActionDistribution, Deterministic, epsilon_greedy, noisy
from distcov.storable import storable

SOFTNESS = 0.3
"""A continuous action saturates where its advantage is this fraction of the mean one."""
SNAP = 0.95
"""A solved policy takes a code beyond this to the bound, which tanh never reaches."""


def squashed(outputs: Array, snap: float = SNAP) -> Array:
    codes = np.tanh(outputs)
    return np.where(np.abs(codes) > snap, np.sign(codes), codes)


@storable("actor")
@dataclass(frozen=True, eq=False, repr=False)
class ActorPolicy(Policy):
    """Deterministic and continuous: tanh of the network's outputs."""

    network: Mlp
    snap: float = 1.0
    """Codes of a larger magnitude are rounded to ±1."""

    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        outputs = self.network(self.spaces.observations.features(rows))
        return Deterministic(self.spaces.actions, squashed(outputs, self.snap))


@storable("heads")
@dataclass(frozen=True, eq=False, repr=False)
class HeadsPolicy(Policy):
    """Greedy for the sum of some heads of a network that many policies share.

    The outputs are (actions.width, heads): each choice's advantage, or the slope of the advantage
    along each number of a continuous action.
    """

    network: Mlp
    heads: tuple[int, ...]
    noise: float
    """The deviation of Gaussian noise, or five times the probability of a uniform choice."""

    def distribution(self, rows: Array, step: int) -> ActionDistribution:
        actions = self.spaces.actions
        advantages = self._summed(self.spaces.observations.features(rows))
        if not actions.continuous:
            return epsilon_greedy(actions, advantages, self.spaces.mask_in(rows), self.noise / 5)
        usual = np.abs(advantages).mean(axis=1, keepdims=True) + 1e-12
        return noisy(actions, np.tanh(advantages / (SOFTNESS * usual)), self.noise)

    @cached_property
    def _summed(self) -> Mlp:
        width = self.spaces.actions.width
        return self.network.with_outputs(
            lambda last: last.reshape(*last.shape[:-1], width, -1)[..., self.heads].sum(axis=-1)
        )


@storable("switching")
@dataclass(frozen=True, eq=False, repr=False)
class SwitchingPolicy(CompositePolicy):
    """Follows each of `parts` for `period` steps, and then starts over."""

    period: int

    def at(self, step: int) -> Policy:
        return self.parts[step // self.period % len(self.parts)].at(step)
