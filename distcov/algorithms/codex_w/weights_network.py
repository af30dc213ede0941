"""Density ratios from two samples (Nguyen, Wainwright and Jordan, 2010), by a plain network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor, nn

from distcov.algorithms.codex_w.weights import (
    Datasets,
    WeightEstimate,
    WeightNetwork,
    transition_features,
)
from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.torch_form import build_mlp, to_mlp
from distcov.networks.training import Fit, Schedule, fit
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces

SCHEDULE = Schedule(0.02, weight_decay=0.1, batch=4096, steps=400, patience=5, tolerance=2e-4)
RIDGE = 2e-4
"""L2 penalty on the first layer. Unlike AdamW's decay, it suppresses inputs that are noise."""


def by_row(array: Array, rows: int) -> Array:
    """Blocks of `rows` rows, regrouped as (rows, blocks, ...) to be held out together."""
    return array.reshape(-1, rows, *array.shape[1:]).swapaxes(0, 1)


def ratio_loss(log_first: Tensor, second: Tensor, masses: Tensor) -> Tensor:
    """Minus the objective. `second` and `masses` are (rows, blocks), and masses average to t."""
    return (masses * second).mean() - log_first.mean()


def fit_ratio(
    numerator: Array, denominator: Array, masses: Array, seed: Seed, hidden: Sequence[int]
) -> tuple[Mlp, Fit]:
    """The logit of the w in [0, 1] that maximises mean log w(numerator) − Σ masses w(denominator).

    For samples of μ and ν, and masses that sum to t, that is min(1, μ / (t ν)). The samples are
    float32 (rows, features), and `denominator` holds a whole multiple of the numerator's rows.
    """
    scaler, rows = Scaler.of(numerator, variance=4.0), len(numerator)
    network = build_mlp([numerator.shape[1], *hidden, 1], seed.child("weights"))
    first_layer, *_, last_bias = network.parameters()
    last_bias.data -= math.log(max(masses.sum() - 1, 0.1))  # start from the best constant, 1/t

    def loss(first: Tensor, second: Tensor, mass: Tensor) -> Tensor:
        log_first = nn.functional.logsigmoid(network(first))
        return ratio_loss(log_first, network(second)[..., 0].sigmoid(), mass)

    scaled = (masses * len(masses)).astype(np.float32)
    data = scaler(numerator), by_row(scaler(denominator), rows), by_row(scaled, rows)
    result = fit(
        network, loss, data, SCHEDULE, seed.child("fit"), lambda: RIDGE * first_layer.square().sum()
    )
    return scaler.before(to_mlp(network)), result


@dataclass(frozen=True)
class NetworkClass:
    """One network on (x, a, x′), which assumes nothing about the dynamics."""

    hidden: Sequence[int]
    pairings = 1

    def fit(self, spaces: Spaces, data: Datasets, seed: Seed) -> WeightEstimate:
        first, second = (transition_features(spaces, part) for part in (data.first, data.second))
        network, result = fit_ratio(first, second, data.masses, seed, self.hidden)
        metrics = {"loss": result.loss, "held_out_score": -result.held_out_loss}
        return WeightEstimate(WeightNetwork(spaces, network), metrics)
