"""The policies of off-policy learners: a deterministic actor, and heads that take turns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.policies.composite import CompositePolicy
from distcov.policies.policy import Policy, greedy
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
    """See `SNAP`."""

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return squashed(self.network(self.spaces.observations.features(rows)), self.snap)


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

    def distribution(self, rows: Array, step: int) -> Array:
        return greedy(self._advantages(rows), rows, self.spaces, self.noise / 5)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        if not self.spaces.actions.continuous:
            return super().choose(rows, step, rng)
        slopes = self._advantages(rows)
        usual = np.abs(slopes).mean(axis=1, keepdims=True) + 1e-12
        noise = self.noise * rng.standard_normal(slopes.shape, dtype=np.float32)
        return (np.tanh(slopes / (SOFTNESS * usual)) + noise).clip(-1, 1)

    def _advantages(self, rows: Array) -> Array:
        return self._summed(self.spaces.observations.features(rows))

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
