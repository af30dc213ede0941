"""Gradient steps on a density ratio whose samples keep changing. See `fit_ratio` for the loss."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from distcov.arrays import Array
from distcov.estimators.weights_network import ratio_loss
from distcov.networks import Mlp
from distcov.networks.adam import AdamState, adam_state, restore_adam
from distcov.networks.torch_form import to_mlp, to_torch
from distcov.networks.training import take_steps
from distcov.spaces import Scaler

BATCH = 256


def update_ratio(
    logit: Mlp,
    adam: AdamState,
    samples: Sequence[Array],
    masses: Sequence[float],
    scaler: Scaler,
    learning_rate: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Mlp, AdamState]:
    """Move `logit` toward that of ν₀ / Σᵢ massesᵢ νᵢ, given equally large `samples` of each νᵢ.

    The steps are taken on inputs scaled by `scaler`. It may differ from call to call, since `logit`
    and the result both take unscaled inputs.
    """
    network = to_torch(scaler.behind(logit))
    optimizer = torch.optim.Adam(network.parameters(), learning_rate, fused=True)
    restore_adam(optimizer, adam)
    inputs = scaler(np.stack(samples, axis=1))
    weights = torch.tensor(masses, dtype=torch.float32) * len(masses)

    def loss(rows: Tensor) -> Tensor:
        logits = network(rows)[..., 0]
        return ratio_loss(nn.functional.logsigmoid(logits[:, 0]), logits.sigmoid(), weights)

    take_steps(
        optimizer, loss, ([torch.from_numpy(rng.choice(inputs, BATCH))] for _ in range(steps))
    )
    return scaler.before(to_mlp(network)), adam_state(optimizer)
