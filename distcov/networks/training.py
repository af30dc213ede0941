"""Gradient steps in torch: Adam with a saved state, target networks, and a supervised fit.

Nothing here touches torch's global generator, so a fit depends on its arguments alone.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.optim.adam import adam

from distcov.arrays import Array
from distcov.networks.mlp import AdamState, TrainingState
from distcov.networks.torch_form import to_array, to_mlp, to_tensor, to_torch
from distcov.seeds import Seed

TARGET_RATE = 0.02
"""τ: the fraction of the way that a target network moves toward its network in each step."""
WEIGHT_DECAY = 1e-12
"""Too small to move a weight. It keeps a dead unit's moments out of the slow subnormal range."""
MAX_MEASURED = 16_384
"""Maximum number of rows used to evaluate a loss."""
_ADAM_OPTIONS = (
    "lr",
    "eps",
    "weight_decay",
    "decoupled_weight_decay",
    "amsgrad",
    "maximize",
    "fused",
)

Loss = Callable[..., Tensor]
"""Takes one minibatch of each data array, and returns the mean loss."""


def take_step(optimizer: torch.optim.Optimizer, loss: Tensor, rate: float) -> None:
    """One gradient step on `loss`, at the learning rate `rate`."""
    [group] = optimizer.param_groups
    group["lr"] = rate
    for parameter in group["params"]:  # `zero_grad` has an overhead that shows at these sizes
        parameter.grad = None
    loss.backward()
    apply_adam(optimizer)


def apply_adam(optimizer: torch.optim.Optimizer) -> None:
    """`optimizer.step()` for a fused Adam, less the hooks and checks that take most of its time."""
    [group] = optimizer.param_groups
    parameters, states = group["params"], optimizer.state
    if len(states) < len(parameters):  # the first step creates the state
        optimizer.step()
        return
    means, squares, steps = (
        [states[each][name] for each in parameters] for name in ("exp_avg", "exp_avg_sq", "step")
    )
    gradients, (beta1, beta2) = [each.grad for each in parameters], group["betas"]
    options = {name: group[name] for name in _ADAM_OPTIONS}
    adam(parameters, gradients, means, squares, [], steps, beta1=beta1, beta2=beta2, **options)


def adam_for(network: nn.Module, state: AdamState = ()) -> torch.optim.Adam:
    optimizer = torch.optim.Adam(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    restore_adam(optimizer, state)
    return optimizer


def adam_state(optimizer: torch.optim.Optimizer) -> AdamState:
    if not optimizer.state:
        return ()
    return tuple(
        {name: to_array(value) for name, value in optimizer.state[each].items()}
        for each in optimizer.param_groups[0]["params"]
    )


def restore_adam(optimizer: torch.optim.Optimizer, state: Sequence[Mapping[str, Array]]) -> None:
    for each, saved in zip(optimizer.param_groups[0]["params"], state, strict=False):
        optimizer.state[each] = {
            name: torch.tensor(value, device=each.device) for name, value in saved.items()
        }


class Trainer:
    """A network, its target network and its optimiser, on the training device."""

    def __init__(self, start: TrainingState) -> None:
        self.network = to_torch(start.network)
        self.target = to_torch(start.target).requires_grad_(False)
        self._optimizer = adam_for(self.network, start.adam)
        self._weights = [each.detach() for each in self.network.parameters()]
        self._target_weights = [each.detach() for each in self.target.parameters()]

    def step(self, loss: Tensor, rate: float) -> None:
        """One step of Adam on `loss`, which the target network then follows."""
        take_step(self._optimizer, loss, rate)
        torch._foreach_lerp_(self._target_weights, self._weights, TARGET_RATE)

    def saved(self) -> TrainingState:
        return TrainingState(to_mlp(self.network), to_mlp(self.target), adam_state(self._optimizer))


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
    spared = min(int(schedule.held_out * len(order)), MAX_MEASURED)
    training = [to_tensor(array[order[spared:]]) for array in data]
    held_out = [to_tensor(array[order[:spared]]) for array in data] if spared else training
    rows = len(order) - spared

    parameters = list(network.parameters())
    optimizer = torch.optim.AdamW(
        parameters, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True
    )

    @torch.no_grad()
    def measure(arrays: list[Tensor]) -> float:
        return float(loss(*(array[:MAX_MEASURED] for array in arrays)))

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
        for _ in range(schedule.check_every):
            take_step(optimizer, objective(*minibatch()), schedule.learning_rate)
        step += schedule.check_every
        score = measure(held_out)
        waited = 0 if score < best - schedule.tolerance else waited + 1
        if score < best:
            best, kept = score, [each.detach().clone() for each in parameters]

    for parameter, value in zip(parameters, kept, strict=True):
        parameter.data.copy_(value)
    return Fit(measure(training), best, step)
