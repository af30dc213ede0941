"""Weight functions, and the interface of the classes that Algorithm 5 fits.

The target is w(x′ | x, a) = P(x′ | x, a) / (Σᵢ dⁱ(x′) + P(x′ | x, a)). It maximises

    mean over D₁ of log w  −  t × mean over D₂ of w,

where D₁ holds real transitions, and D₂ the same pairs (x, a) followed by the real x′ one time
in t, and otherwise by where one of the t − 1 policies so far arrived.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from distcov.arrays import Array, positions, softmax
from distcov.data import Transitions
from distcov.networks import Mlp
from distcov.seeds import Seed
from distcov.spaces import Spaces
from distcov.storable import storable


@dataclass(frozen=True)
class Datasets:
    first: Transitions
    """D₁"""
    second: Transitions
    """D₂, in one or more blocks that each repeat the pairs (x, a) of D₁ in order."""
    masses: Array
    """Sample weights of D₂. They sum to t, less the mass of the episodes that ended earlier."""


class WeightFunction(Protocol):
    def __call__(self, transitions: Transitions, /) -> Array:
        """w in [0, 1] for each transition. It serves as a planner's reward."""


class WeightEstimate(NamedTuple):
    weights: WeightFunction
    metrics: Mapping[str, float]


class WeightClass(Protocol):
    @property
    def pairings(self) -> int:
        """Negative samples for each (x, a) in D₂."""

    def fit(self, spaces: Spaces, data: Datasets, seed: Seed) -> WeightEstimate:
        """The member of the class with the highest objective."""


def objective(weights: WeightFunction, data: Datasets) -> float:
    return float(np.log(weights(data.first)).mean() - data.masses @ weights(data.second))


@storable("weight_table")
@dataclass(frozen=True, eq=False)
class WeightTable:
    spaces: Spaces
    states: Array
    keys: Array
    values: Array
    """One for each of `keys`, then one for all other transitions."""

    def __call__(self, transitions: Transitions) -> Array:
        return self.values[positions(self.keys, _keys(self.spaces, self.states, transitions))]


class TabularClass:
    """Any function of (x, a, x′) on finite spaces. The maximiser is a ratio of counts."""

    pairings = 32

    def fit(self, spaces: Spaces, data: Datasets, seed: Seed) -> WeightEstimate:
        seen = data.first.observations, data.first.next_observations, data.second.next_observations
        states = np.unique(spaces.observations.indices(np.concatenate(seen)))
        both = np.concatenate([_keys(spaces, states, part) for part in (data.first, data.second)])
        keys, found = np.unique(both, return_inverse=True)
        rows = len(data.first)
        real = np.bincount(found[:rows], minlength=len(keys)) / rows
        mixed = np.bincount(found[rows:], data.masses, minlength=len(keys))
        # The objective leaves w open on a transition in neither dataset. It is new, so it gets 1.
        ratio = np.divide(real, mixed, out=np.ones(len(keys)), where=real < mixed)
        table = WeightTable(spaces, states, keys, np.append(ratio, 1.0))
        return WeightEstimate(table, {"loss": -objective(table, data)})


def _keys(spaces: Spaces, states: Array, transitions: Transitions) -> Array:
    """An integer key for each transition. Ranks among `states` keep it small in a large space."""
    here, there = (
        positions(states, spaces.observations.indices(rows))
        for rows in (transitions.observations, transitions.next_observations)
    )
    return (here * spaces.actions.groups + transitions.actions) * (len(states) + 1) + there


@storable("weight_network")
@dataclass(frozen=True, eq=False)
class WeightNetwork:
    spaces: Spaces
    network: Mlp
    """From `transition_features` to the logit of w."""

    def __call__(self, transitions: Transitions) -> Array:
        logits = self.network(transition_features(self.spaces, transitions))[:, 0]
        return (1 + np.tanh(logits / 2)) / 2


def transition_features(spaces: Spaces, transitions: Transitions) -> Array:
    features, actions = spaces.observations.features, spaces.actions.features(transitions.actions)
    parts = features(transitions.observations), actions, features(transitions.next_observations)
    return np.hstack(parts, dtype=np.float32)


@storable("composed_weights")
@dataclass(frozen=True, eq=False)
class ComposedWeights:
    """w = 1 / (1 + Σᵢ 1/wᵢ), where wᵢ = P / dⁱ = ⟨φ(x, a), ψ(x′)⟩ / ⟨mᵢ, ψ(x′)⟩.

    All wᵢ share φ and ψ, so only the sum of the mᵢ matters. See `weights_composed`.
    """

    spaces: Spaces
    source: Mlp
    """From `source_features` to the logits of φ, for each action."""
    target: Mlp
    """From x′ to logits whose softmax, divided by `prior`, is ψ."""
    prior: Array
    visits: Array
    """Σᵢ mᵢ"""

    def __call__(self, transitions: Transitions) -> Array:
        real, arrival = self.factors(transitions)
        return real / (real + arrival @ self.visits)

    def factors(self, transitions: Transitions) -> tuple[Array, Array]:
        """⟨φ, ψ⟩ as (n,), and ψ as (n, latents)."""
        spaces = self.spaces
        logits = self.source(source_features(spaces, transitions))
        logits = logits.reshape(len(transitions), spaces.actions.groups, len(self.prior))
        leaving = softmax(logits[np.arange(len(logits)), spaces.actions.group(transitions.actions)])
        features = spaces.observations.features(transitions.next_observations)
        arrival = softmax(self.target(features)) / self.prior
        return np.einsum("nk,nk->n", leaving, arrival) + np.float32(1e-6), arrival


def source_features(spaces: Spaces, transitions: Transitions) -> Array:
    """The observation's features, and the action too unless actions are numbered."""
    features = spaces.observations.features(transitions.observations)
    if spaces.actions.count:
        return features
    return np.hstack([features, spaces.actions.features(transitions.actions)])
