"""Least-squares regression of action values at one step, by a table or by a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from distcov.arrays import Array, positions
from distcov.networks import Mlp
from distcov.policies import LookupPolicy, NetworkPolicy, Policy
from distcov.policies.tables import RankingPolicy
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces

if TYPE_CHECKING:
    from distcov.networks.training import Schedule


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
    from distcov.networks.training import Schedule

    if not len(rows):
        zeros = np.zeros((spaces.observations.feature_size, columns), np.float32)
        return ValueNetwork(spaces, Mlp((zeros,), (zeros[0],), ("linear",)))
    features = spaces.observations.features(rows)
    scaler = Scaler.of(features, variance=4.0)
    # Saturating units give the noisy observations of one state nearly one value.
    start = Mlp.random([features.shape[1], *hidden, columns], seed.child("weights").rng(), "tanh")
    start = start.rescaled(0.1 * (float(targets.std()) or 1.0), float(targets.mean()))
    schedule = Schedule(0.03, weight_decay=0.3, batch=4096, steps=300, patience=3, tolerance=2e-3)
    network, metrics = regress(start, scaler(features), actions, targets, schedule, seed)
    return ValueNetwork(spaces, scaler.before(network), metrics)


def regress(
    start: Mlp, inputs: Array, actions: Array, targets: Array, schedule: "Schedule", seed: Seed
) -> tuple[Mlp, dict[str, float]]:
    """Fit each action's output to its `targets`, in standard units. Also returns the losses."""
    from torch import Tensor

    from distcov.networks.torch_form import to_mlp, to_torch
    from distcov.networks.training import fit

    mean, deviation = float(targets.mean()), float(targets.std()) or 1.0
    network = to_torch(start.rescaled(1 / deviation, -mean / deviation))

    def loss(inputs: Tensor, taken: Tensor, wanted: Tensor) -> Tensor:
        return (network(inputs).gather(1, taken) - wanted).square().mean()

    standard = ((targets - mean) / deviation).astype(np.float32)
    data = inputs, actions[:, None].astype(np.int64), standard[:, None]
    result, variance = fit(network, loss, data, schedule, seed.child("fit")), deviation**2
    metrics = {"loss": result.loss * variance, "held_out_loss": result.held_out_loss * variance}
    return to_mlp(network).rescaled(deviation, mean), metrics
