"""Least-squares regression of action values at one step, by a table or by a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from distcov.arrays import Array, positions
from distcov.networks import Mlp
from distcov.policies import LookupPolicy, NetworkPolicy, Policy
from distcov.policies.tables import RankingPolicy
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces


class ActionValues(Protocol):
    @property
    def metrics(self) -> Mapping[str, float]: ...

    def __call__(self, rows: Array) -> Array:
        """Q(x, ·): (n, columns)."""

    def greedy(self) -> Policy: ...


@dataclass(frozen=True)
class ValueTable:
    spaces: Spaces
    states: Array
    values: Array
    """(states + 1, columns). The last row is for all the states that were not seen."""
    metrics: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, rows: Array) -> Array:
        return self.values[positions(self.states, self.spaces.observations.indices(rows))]

    def greedy(self) -> Policy:
        if self.spaces.mask:
            return RankingPolicy.of(self.spaces, self.states, self.values[:-1])
        return LookupPolicy(self.spaces, self.states, self.values[:-1].argmax(axis=1))


@dataclass(frozen=True)
class ValueNetwork:
    spaces: Spaces
    network: Mlp
    metrics: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, rows: Array) -> Array:
        return self.network(self.spaces.observations.features(rows))

    def greedy(self) -> Policy:
        return NetworkPolicy(self.spaces, self.network, "greedy")


def fit_value_table(
    spaces: Spaces, rows: Array, actions: Array, targets: Array, columns: int
) -> ValueTable:
    """The mean target of each pair. Pairs that were never tried get the mean of all targets."""
    states, found = np.unique(spaces.observations.indices(rows), return_inverse=True)
    pairs, size = found * columns + actions, (len(states) + 1) * columns
    counts, sums = np.bincount(pairs, minlength=size), np.bincount(pairs, targets, size)
    values = np.where(counts, sums / np.maximum(counts, 1), sums.sum() / max(len(rows), 1))
    loss = float(np.square(values[pairs] - targets).sum() / max(len(rows), 1))
    return ValueTable(spaces, states, values.reshape(-1, columns), {"loss": loss})


def fit_value_network(
    spaces: Spaces,
    rows: Array,
    actions: Array,
    targets: Array,
    columns: int,
    hidden: Sequence[int],
    seed: Seed,
) -> ValueNetwork:
    """A network with one output for each action, early-stopped on the held-out error."""
    from torch import Tensor, nn

    from distcov.networks.torch_form import build_mlp, to_mlp
    from distcov.networks.training import Schedule, fit

    if not len(rows):
        zeros = np.zeros((spaces.observations.feature_size, columns), np.float32)
        return ValueNetwork(spaces, Mlp((zeros,), (zeros[0],), ("linear",)))
    features = spaces.observations.features(rows)
    scaler = Scaler.of(features, variance=4.0)
    mean, deviation = float(targets.mean()), float(targets.std()) or 1.0
    standard = ((targets - mean) / deviation).astype(np.float32)

    # Saturating units give the noisy observations of one state nearly one value.
    network = build_mlp([features.shape[1], *hidden, columns], seed.child("weights"), nn.Tanh)
    *_, weight, _ = network.parameters()
    weight.data *= 0.1

    def loss(inputs: Tensor, taken: Tensor, wanted: Tensor) -> Tensor:
        return (network(inputs).gather(1, taken) - wanted).square().mean()

    schedule = Schedule(0.03, weight_decay=0.3, batch=4096, steps=300, patience=3, tolerance=2e-3)
    data = scaler(features), actions[:, None], standard[:, None]
    result = fit(network, loss, data, schedule, seed.child("fit"))
    variance = deviation**2
    metrics = {"loss": result.loss * variance, "held_out_loss": result.held_out_loss * variance}
    return ValueNetwork(spaces, scaler.before(to_mlp(network).rescaled(deviation, mean)), metrics)
