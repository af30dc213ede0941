"""The state of torch's Adam as arrays, so that training can go on after it was saved."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import torch

from distcov.arrays import Array
from distcov.networks.torch_form import to_array

AdamState: TypeAlias = tuple[dict[str, Array], ...]
"""The step count and both moments of each parameter. Empty before the first step."""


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
