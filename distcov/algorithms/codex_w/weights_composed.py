"""The paper's composed weight class, 1 / (1 + Σᵢ 1/wᵢ), over a class of low rank.

With φ(x, a) a distribution over a few latents and ψ(x′) ≥ 0, the base class is

    wᵢ(x′ | x, a) = P(x′ | x, a) / dⁱ(x′) = ⟨φ(x, a), ψ(x′)⟩ / ⟨mᵢ, ψ(x′)⟩,

which is exact in block MDPs. It is fitted in two stages, each on Algorithm 5's objective:

1. φ and ψ, on the weight of the data's own policy, P(x′ | x, a) / d(x′). There D₂ is every pair
   (x, a) of D₁ with every x′ of D₁, and the mean of w over it is 1 by construction.
2. Σᵢ mᵢ, on D₁ and D₂.

A network trained on D₂ overfits: it tells apart two noisy samples of one state. Here only a
few parameters are fitted to D₂.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from distcov.algorithms.codex_w.weights import (
    ComposedWeights,
    Datasets,
    WeightEstimate,
    source_features,
)
from distcov.algorithms.codex_w.weights_network import by_row, ratio_loss
from distcov.data import Transitions
from distcov.networks.torch_form import build_mlp, to_array, to_mlp, to_tensor
from distcov.networks.training import Fit, Schedule, fit
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces

FACTOR_SCHEDULE = Schedule(0.03, batch=4096, steps=300, check_every=5, patience=4)
VISIT_SCHEDULE = Schedule(0.1, batch=4096, steps=100, check_every=5, patience=1, tolerance=1e-3)
LOG_OFFSET = 1e-3
"""Added to a ratio under a logarithm, so that one outlier cannot decide when a fit stops."""


@dataclass(frozen=True)
class ComposedClass:
    hidden: Sequence[int]
    latents: int
    pairings = 1

    def fit(self, spaces: Spaces, data: Datasets, seed: Seed) -> WeightEstimate:
        weights, factors = self._fit_factors(spaces, data.first, seed.child("factors"))
        weights, visits = _fit_visits(weights, data, seed.child("visits"))
        metrics = {
            "loss": visits.loss,
            "held_out_score": -visits.held_out_loss,
            "held_out_information": -factors.held_out_loss,
        }
        return WeightEstimate(weights, metrics)

    def _fit_factors(
        self, spaces: Spaces, real: Transitions, seed: Seed
    ) -> tuple[ComposedWeights, Fit]:
        before = source_features(spaces, real)
        after = spaces.observations.features(real.next_observations)
        scale_before, scale_after = Scaler.of(before), Scaler.of(after)
        latents, outputs = self.latents, spaces.actions.groups * self.latents
        source = build_mlp([before.shape[1], *self.hidden, outputs], seed.child("source"), nn.Tanh)
        target = build_mlp([after.shape[1], *self.hidden, latents], seed.child("target"), nn.Tanh)
        columns = spaces.actions.group(real.actions)[:, None] * latents + np.arange(latents)

        def loss(inputs: Tensor, taken: Tensor, arrivals: Tensor) -> Tensor:
            leaving = _softmax(source(inputs).gather(1, taken))
            posterior = _softmax(target(arrivals))
            ratio = (leaving * posterior / posterior.mean(dim=1, keepdim=True)).sum(dim=0)
            return -(ratio + LOG_OFFSET).log().mean()

        # Regularisation decays as 1/n, so that more data can overrule it.
        strength = 1 / max(len(real), 1000)
        schedule = replace(FACTOR_SCHEDULE, weight_decay=1000 * strength, tolerance=4 * strength)

        def ridge() -> Tensor:
            first, second = (next(tower.parameters()) for tower in (source, target))
            return strength * (first.square().sum() + second.square().sum())

        data = scale_before(before), columns, scale_after(after)
        result = fit(nn.ModuleList([source, target]), loss, data, schedule, seed, ridge)
        with torch.no_grad():
            prior = to_array(_softmax(target(to_tensor(data[2]))).mean(dim=1))
        towers = scale_before.before(to_mlp(source)), scale_after.before(to_mlp(target))
        return ComposedWeights(spaces, *towers, prior, np.zeros_like(prior)), result


def _softmax(logits: Tensor) -> Tensor:
    """From (n, latents) to (latents, n), along which torch is several times faster."""
    return logits.T.contiguous().softmax(dim=0)


def _fit_visits(
    weights: ComposedWeights, data: Datasets, seed: Seed
) -> tuple[ComposedWeights, Fit]:
    rows = len(data.first)
    first, second = weights.factors(data.first), weights.factors(data.second)
    # Start from the latents' mass in D₂, less that of the real transitions in it.
    moment = (data.masses @ second[1] - first[1].mean(axis=0)) * weights.prior
    log_visits = nn.Parameter(to_tensor(np.log(moment.clip(1e-4)).astype(np.float32)))

    def weight(real: Tensor, arrival: Tensor) -> Tensor:
        return real / (real + arrival @ log_visits.exp())

    def loss(
        real: Tensor, arrival: Tensor, mixed: Tensor, mixed_arrival: Tensor, mass: Tensor
    ) -> Tensor:
        return ratio_loss(
            (weight(real, arrival) + LOG_OFFSET).log(), weight(mixed, mixed_arrival), mass
        )

    masses = (data.masses * len(data.masses)).astype(np.float32)
    arrays = *first, *(by_row(array, rows) for array in (*second, masses))
    result = fit(nn.ParameterList([log_visits]), loss, arrays, VISIT_SCHEDULE, seed)
    return replace(weights, visits=to_array(log_visits.exp())), result
