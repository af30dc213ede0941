"""Adam on the squared error of a small ReLU network's action values, in NumPy.

Fitted Q-iteration takes tens of thousands of steps on batches so small that torch would spend
most of each on its own overhead. `experiments/backprop_speed.py` measures both.
"""

import math
from collections.abc import Iterable

import numpy as np

from distcov.arrays import Array
from distcov.networks.mlp import Mlp

BETAS = 0.9, 0.999


def squared_error(network: Mlp, inputs: Array, actions: Array, targets: Array) -> float:
    return float(np.square(network(inputs)[np.arange(len(inputs)), actions] - targets).mean())


def descend(start: Mlp, batches: Iterable[tuple[Array, Array, Array]], learning_rate: float) -> Mlp:
    """From `start`, one Adam step on `squared_error` for each batch (inputs, actions, targets)."""
    flat = np.concatenate(
        [np.vstack(layer).ravel() for layer in zip(start.weights, start.biases, strict=True)]
    )
    widths = (len(start.weights[0]), *map(len, start.biases))
    gradient, mean, square = np.zeros((3, len(flat)), flat.dtype)
    network, slopes = Mlp.viewing(flat, widths), Mlp.viewing(gradient, widths)
    for step, batch in enumerate(batches, start=1):
        _backpropagate(network, slopes, *batch)
        mean += (1 - BETAS[0]) * (gradient - mean)
        square += (1 - BETAS[1]) * (gradient * gradient - square)
        size = np.sqrt(square) / math.sqrt(1 - BETAS[1] ** step) + 1e-8
        flat -= learning_rate / (1 - BETAS[0] ** step) * mean / size
    return network


def _backpropagate(
    network: Mlp, slopes: Mlp, inputs: Array, actions: Array, targets: Array
) -> None:
    """Write the gradient into `slopes`."""
    *layers, values = network.trace(inputs)
    rows = np.arange(len(inputs))
    errors, ones = np.zeros_like(values), np.ones(len(inputs), values.dtype)
    errors[rows, actions] = 2 / len(inputs) * (values[rows, actions] - targets)
    for index in reversed(range(len(layers))):
        np.matmul(layers[index].T, errors, out=slopes.weights[index])
        np.matmul(ones, errors, out=slopes.biases[index])
        if index:
            errors = errors @ network.weights[index].T
            errors *= layers[index] > 0
