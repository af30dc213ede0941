"""The elementwise parts of `Trainer`, fused so that a step's time goes to its matrix products."""

from functools import partial

import numpy as np

from distcov.arrays import Array
from distcov.compiling import compiled
from distcov.networks.mlp import NORM_EPSILON

# Sums may be reordered, but NaN must survive, since it is how divergence shows.
kernel = partial(compiled, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")
ZERO, ONE = np.float32(0), np.float32(1)


@kernel
def activate(sums: Array, bias: Array, normalise: bool, outputs: Array, gains: Array) -> None:
    """Add the bias to `sums` and normalise each row, in place. `outputs` gets their ReLU."""
    rows, width = sums.shape
    share = np.float32(1 / width)
    for row in range(rows):
        line, out = sums[row], outputs[row]
        total = square = ZERO
        for unit in range(width):
            line[unit] += bias[unit]
            total += line[unit]
        if normalise:
            mean = total * share
            for unit in range(width):
                square += (line[unit] - mean) * (line[unit] - mean)
            gain = gains[row] = ONE / np.sqrt(square * share + np.float32(NORM_EPSILON))
            for unit in range(width):
                line[unit] = (line[unit] - mean) * gain
        for unit in range(width):
            out[unit] = ZERO if line[unit] < ZERO else line[unit]


@kernel
def activate_back(errors: Array, sums: Array, normalise: bool, gains: Array) -> None:
    """Carry the gradient `errors` back through `activate`, in place."""
    rows, width = sums.shape
    share = np.float32(1 / width)
    for row in range(rows):
        error, line = errors[row], sums[row]
        total = along = ZERO
        for unit in range(width):
            error[unit] *= np.float32(line[unit] > ZERO)
            total += error[unit]
            along += error[unit] * line[unit]
        if normalise:
            total, along, gain = total * share, along * share, gains[row]
            for unit in range(width):
                error[unit] = gain * (error[unit] - total - along * line[unit])


@kernel
def adam(state: Array, gradient: Array, step: int, learning_rate: float, tracking: float) -> None:
    """One step of Adam on the rows of `state`: parameters, target, first and second moment."""
    parameters, target, mean, square = state[0], state[1], state[2], state[3]
    rate = np.float32(learning_rate / (1 - 0.9**step))
    unbias, follow = np.float32(1 / (1 - 0.999**step)), np.float32(tracking)
    tiny = np.float32(1e-15)  # keeps the moments of a dead unit out of the slow subnormal range
    for index in range(len(gradient)):
        slope = gradient[index] + tiny
        mean[index] += np.float32(0.1) * (slope - mean[index])
        square[index] += np.float32(0.001) * (slope * slope - square[index])
    for index in range(len(gradient)):
        size = np.sqrt(square[index] * unbias) + np.float32(1e-8)
        parameters[index] -= rate * mean[index] / size
    for index in range(len(gradient)):
        target[index] += follow * (parameters[index] - target[index])
