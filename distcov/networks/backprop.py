"""Adam on the squared error of a small network's action values."""

from collections.abc import Iterable

import numpy as np

from distcov.arrays import Array
from distcov.networks.mlp import Mlp
from distcov.networks.trainer import Trainer, Training


def squared_error(network: Mlp, inputs: Array, actions: Array, targets: Array) -> float:
    return float(np.square(network(inputs)[np.arange(len(inputs)), actions] - targets).mean())


def descend(start: Mlp, batches: Iterable[tuple[Array, Array, Array]], learning_rate: float) -> Mlp:
    """From `start`, one Adam step on `squared_error` for each batch (inputs, actions, targets)."""
    trainer = Trainer(Training.of(start))
    for inputs, actions, targets in batches:
        values = trainer.forward(inputs.astype(np.float32, copy=False))
        rows, errors = np.arange(len(inputs)), np.zeros_like(values)
        errors[rows, actions] = 2 / len(inputs) * (values[rows, actions] - targets)
        trainer.backward(errors)
        trainer.step(learning_rate)
    return trainer.saved().network
