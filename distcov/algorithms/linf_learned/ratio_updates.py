"""Gradient steps on a density ratio whose samples keep changing.

m₀ ν₀ / Σᵢ mᵢ νᵢ is the probability that a row came from ν₀, so logistic regression fits it.
The objective of `fit_ratio` has the same optimum, but its gradient vanishes where the ratio is
near 1. That is where every new state begins, and an Adam that remembers larger gradients would
leave it there however often it was visited.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.adam import AdamState, adam_state, restore_adam
from distcov.networks.torch_form import to_mlp, to_tensor, to_torch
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
    """Move `logit` toward that of m₀ ν₀ / Σᵢ mᵢ νᵢ, given `masses` and equally large `samples`.

    The steps are taken on inputs scaled by `scaler`. It may differ from call to call, since `logit`
    and the result both take unscaled inputs. The step size falls linearly, so that the result is
    not as noisy as one minibatch.
    """
    network = to_torch(scaler.behind(logit))
    optimizer = torch.optim.Adam(network.parameters(), learning_rate, fused=True)
    restore_adam(optimizer, adam)
    inputs = scaler(np.stack(samples, axis=1))
    weights = to_tensor(np.array(masses, np.float32))
    signs = weights.new_tensor([1.0] + [-1.0] * (len(masses) - 1))

    def loss(rows: Tensor) -> Tensor:
        return -nn.functional.logsigmoid(signs * network(rows)[..., 0]).mean(dim=0) @ weights

    for step in range(steps):
        optimizer.param_groups[0]["lr"] = learning_rate * (1 - step / steps)
        take_steps(optimizer, loss, [[to_tensor(rng.choice(inputs, BATCH))]])
    return scaler.before(to_mlp(network)), adam_state(optimizer)
