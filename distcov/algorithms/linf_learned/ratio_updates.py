"""Gradient steps on a density ratio whose samples keep changing.

m₀ ν₀ / Σᵢ mᵢ νᵢ is the probability that a row came from ν₀, so logistic regression fits it.
The objective of `fit_ratio` has the same optimum, but its gradient vanishes where the ratio is
near 1. That is where every new state begins, and an Adam that remembers larger gradients would
leave it there however often it was visited.
"""

from collections.abc import Sequence

import numpy as np
from torch.nn.functional import logsigmoid

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.mlp import AdamState
from distcov.networks.torch_form import to_mlp, to_tensor, to_torch
from distcov.networks.training import adam_for, adam_state, take_step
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
    optimizer = adam_for(network, adam)
    inputs = scaler(np.stack(samples, axis=1))
    weights = to_tensor(np.array(masses, np.float32))
    signs = weights.new_tensor([1.0] + [-1.0] * (len(masses) - 1))
    for step in range(steps):
        logits = network(to_tensor(rng.choice(inputs, BATCH)))[..., 0]
        loss = -logsigmoid(signs * logits).mean(dim=0) @ weights
        take_step(optimizer, loss, learning_rate * (1 - step / steps))
    return scaler.before(to_mlp(network)), adam_state(optimizer)
