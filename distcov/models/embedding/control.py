"""The directions of an embedding that the agent controls.

The temporal loss embeds all that is autocorrelated, such as a second body that wanders by itself.
Its logits add up over independent parts, so these get subspaces of their own. A subspace in which
the action says nothing about the next move is not worth exploring.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.spaces import Scaler

POINT_SCALE = 0.1
"""Scales points for the heads' inputs, since they lie some tens of steps apart."""
MIN_CONTROL = 0.3
"""A direction is kept if the action explains this much of its moves, relative to the best one."""
NO_CONTROL = 0.05
"""If the best direction is below this, as where actions only accelerate, all are kept."""
RIDGE = 0.01
STEP_LENGTH = 2**0.5
"""The root mean square length of a move, as in a plane where each axis moves by 1."""


def effects(forward: Callable[[Any], Any], here: Any, actions: Any) -> tuple[Any, Any]:
    """The moves that a forward model expects without the action, and with it. NumPy or torch."""
    outputs = forward(POINT_SCALE * here).reshape(len(here), -1, here.shape[1])
    return outputs[:, 0], outputs[:, 1] + (actions[:, :, None] * outputs[:, 2:]).sum(1)


def controlled(
    here: Array, there: Array, without_action: Array, with_action: Array, weights: Array
) -> tuple[Mlp, Array]:
    """The `output` and `metric` of an `Embedding`, from points, expected moves and their weights.

    The directions solve B v = λ M v. M is the second moment of the moves, and B the part of it
    that knowing the action explains.
    """
    from scipy.linalg import eigh

    def moment(rows: Array) -> Array:
        return (rows.T * weights) @ rows

    moves, identity = there - here, np.eye(here.shape[1])
    total = moment(moves)
    explained = moment(moves - without_action) - moment(moves - with_action)
    ridge = RIDGE * np.trace(total) / len(total) + 1e-12
    shares, axes = eigh(explained, total + ridge * identity)
    shares, axes = shares[::-1], axes[:, ::-1]
    if shares[0] < NO_CONTROL:
        axes, gains = identity, np.ones(len(identity))
    else:
        gains = np.sqrt(shares[shares > MIN_CONTROL * shares[0]])

    scaler = Scaler.by_column(here @ axes)
    weight = axes / scaler.scale
    metric = (identity * scaler.scale)[:, : len(gains)] * gains
    bias = (-scaler.mean / scaler.scale).astype(np.float32)
    # C order, as after saving and loading, since a product's rounding depends on the layout.
    output = Mlp((weight.astype(np.float32, "C"),), (bias,), ("linear",))
    return output, in_steps(metric, moves @ weight, weights)


def in_steps(metric: Array, moves: Array, weights: Array | None = None) -> Array:
    """Scale `metric` so that the root mean square length of `moves` is `STEP_LENGTH`."""
    length = np.sqrt(np.average(np.square(moves @ metric).sum(axis=1), weights=weights))
    return (metric * STEP_LENGTH / (length or 1)).astype(np.float32, "C")
