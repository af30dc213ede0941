"""The supervised loop: gradient steps in torch, with early stopping on a validation set.

Nothing here touches torch's global generator, so a fit depends on its arguments alone.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from distcov.arrays import Array
from distcov.networks.torch_form import to_tensor
from distcov.seeds import Seed

MOST_MEASURED = 16_384
"""Maximum number of rows used to evaluate a loss."""

Loss = Callable[..., Tensor]
"""Takes one minibatch of each data array, and returns the mean loss."""


@dataclass(frozen=True)
class Schedule:
    """The hyperparameters of `fit`."""

    learning_rate: float = 1e-2
    weight_decay: float = 0.0
    batch: int = 1024
    steps: int = 1000
    """Maximum number of gradient steps."""
    check_every: int = 10
    patience: int = 5
    """Stop after this many checks in a row that improve by no more than `tolerance`."""
    tolerance: float = 0.0
    held_out: float = 0.2
    """Validation fraction."""


@dataclass(frozen=True)
class Fit:
    loss: float
    held_out_loss: float
    steps: int


def take_steps(
    optimizer: torch.optim.Optimizer, loss: Loss, batches: Iterable[Sequence[Tensor]]
) -> None:
    """One gradient step on each batch."""
    for batch in batches:
        optimizer.zero_grad()
        loss(*batch).backward()
        optimizer.step()


def fit(
    network: nn.Module,
    loss: Loss,
    data: Sequence[Array],
    schedule: Schedule,
    seed: Seed,
    penalty: Callable[[], Tensor] | None = None,
) -> Fit:
    """Minimise `loss` with AdamW, and keep the parameters with the best validation loss.

    `data` holds arrays of equal length. With too few rows to split, the training set is also the
    validation set. A `penalty` is added to the training loss only.
    """
    rng = seed.rng()
    order = rng.permutation(len(data[0]))
    spared = min(int(schedule.held_out * len(order)), MOST_MEASURED)
    training = [to_tensor(array[order[spared:]]) for array in data]
    held_out = [to_tensor(array[order[:spared]]) for array in data] if spared else training
    rows = len(order) - spared

    parameters = list(network.parameters())
    optimizer = torch.optim.AdamW(
        parameters, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True
    )

    @torch.no_grad()
    def measure(arrays: list[Tensor]) -> float:
        return float(loss(*(array[:MOST_MEASURED] for array in arrays)))

    def minibatch() -> list[Tensor]:
        if rows <= schedule.batch:
            return training
        picked = to_tensor(rng.integers(rows, size=schedule.batch))
        return [array.index_select(0, picked) for array in training]

    def objective(*batch: Tensor) -> Tensor:
        return loss(*batch) + penalty() if penalty else loss(*batch)

    best, kept = measure(held_out), [each.detach().clone() for each in parameters]
    step = waited = 0
    while step < schedule.steps and waited < schedule.patience:
        take_steps(optimizer, objective, (minibatch() for _ in range(schedule.check_every)))
        step += schedule.check_every
        score = measure(held_out)
        waited = 0 if score < best - schedule.tolerance else waited + 1
        if score < best:
            best, kept = score, [each.detach().clone() for each in parameters]

    for parameter, value in zip(parameters, kept, strict=True):
        parameter.data.copy_(value)
    return Fit(measure(training), best, step)
