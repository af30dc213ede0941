"""REINFORCE's inner loops, compiled by Numba.

Each step waits for the one before it, and each rollout for an update, so there is nothing to batch.
The kernels share one file because Numba's cache notices changes to the caller's file alone. After
a change to the physics in `distcov.envs.builtin.classic`, touch this file.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numba import float32, types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic, register_jitable

from distcov.arrays import Array
from distcov.compiling import compiled
from distcov.envs.builtin.classic import car_step, clip, pendulum_step

MOUNTAIN_CAR, PENDULUM = range(2)
BLOCK = 128
"""Columns that are summed at once: eight AVX-512 registers, or sixteen of AVX2."""
ADAM_BETAS, ADAM_EPSILON = (0.9, 0.999), 1e-8
NEGLIGIBLE = 1e-30
"""Numbers below this are set to zero before they turn subnormal, which many CPUs are slow on."""

_exact = partial(compiled, error_model="numpy", fastmath=False)
# These allocate nothing, so they can do without reference counts, which cost as much as a layer.
_fast = partial(compiled, error_model="numpy", fastmath={"contract", "reassoc"}, _nrt=False)

for function in clip, car_step, pendulum_step:
    register_jitable(error_model="numpy")(function)


@intrinsic
def _block_on_stack(typing_context: Any) -> Any:
    """`BLOCK` floats that nothing else can point to, so that LLVM keeps them in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return alloca_once(builder, context.get_data_type(float32), size=BLOCK)

    return types.CPointer(float32)(), generate


@_fast
def _multiply_row(left: Array, right: Array, out: Array, row: int) -> None:
    """`out[row] = left[row] @ right`, skipping the zeros of `left`. A ReLU leaves half or more."""
    inner, width = right.shape
    sums: Any = _block_on_stack()
    for block in range(width // BLOCK):
        for j in range(BLOCK):
            sums[j] = 0
        for i in range(inner):
            factor = left[row, i]
            if factor != 0:
                for j in range(BLOCK):
                    sums[j] += factor * right[i, block * BLOCK + j]
        for j in range(BLOCK):
            out[row, block * BLOCK + j] = sums[j]
    rest = width % BLOCK
    if rest:
        tail = out[row, -rest:]
        tail.fill(0)
        for i in range(inner):
            factor = left[row, i]
            if factor != 0:
                weights = right[i, -rest:]
                for j in range(rest):
                    tail[j] += factor * weights[j]


@_fast
def multiply(left: Array, right: Array, out: Array) -> None:
    """`out = left @ right`, for a `left` that is full of zeros."""
    for row in range(len(left)):
        _multiply_row(left, right, out, row)


@_fast
def _forward(layers: Any, biases: Any, head: Array, activations: Any, row: int) -> None:
    """Fill in `row` of every activation after the first. `head` is (outputs, inputs)."""
    for index in range(len(layers)):
        out, bias = activations[index + 1], biases[index]
        _multiply_row(activations[index], layers[index], out, row)
        for j in range(len(bias)):
            out[row, j] = max(out[row, j] + bias[j], float32(0))
    last, logits = activations[-2], activations[-1]
    for action in range(len(head)):
        total = biases[-1][action]
        for j in range(head.shape[1]):
            total += last[row, j] * head[action, j]
        logits[row, action] = total


@_exact
def _sample(logits: Array, draw: float, odds: Array) -> int:
    """The action at which the softmax's cumulative sum passes `draw`. `odds` is scratch space."""
    largest, total = logits.max(), 0.0
    for action in range(len(logits)):
        total += math.exp(logits[action] - largest)
        odds[action] = total
    for action in range(len(logits) - 1):
        if draw * total < odds[action]:
            return action
    return len(logits) - 1


@_exact
def _advance(physics: int, place: Any, speed: Any, force: Any) -> tuple[Any, Any, Any]:
    if physics == PENDULUM:
        place, speed = pendulum_step(place, speed, float32(force))
        return place, speed, False
    return car_step(float32(place), float32(speed), float32(force))


@_exact
def _observe(physics: int, place: float, speed: float, rows: Array, row: int) -> None:
    if physics == PENDULUM:
        rows[row, 0], rows[row, 1], rows[row, 2] = math.cos(place), math.sin(place), speed
    else:
        rows[row, 0], rows[row, 1] = place, speed


@_exact
def play(
    physics: int,
    forces: Array,
    longest: int,
    starts: Array,
    draws: Array,
    network: Any,
    activations: Any,
) -> tuple[Array, Array, Array, Array]:
    """One rollout: the fields of its `Transitions`. It leaves the network's `activations` filled.

    Action `a` applies `forces[a]`. Episodes take at most `longest` steps, and begin at the columns
    of `starts` in turn. `draws` has a uniform number for each step.
    """
    center, radius, layers, biases, head = network
    inputs, logits, odds = activations[0], activations[-1], np.empty(len(forces))
    rows, next_rows = np.empty_like(inputs), np.empty_like(inputs)
    actions, steps = np.empty(len(draws), np.int64), np.empty(len(draws), np.int64)
    place, speed, episode, step = 0.0, 0.0, 0, 0
    for row in range(len(draws)):
        if step == 0:
            place, speed = starts[0, episode], starts[1, episode]
            episode += 1
        _observe(physics, place, speed, rows, row)
        for column in range(len(center)):
            inputs[row, column] = (rows[row, column] - center[column]) / radius[column]
        _forward(layers, biases, head, activations, row)
        actions[row], steps[row] = _sample(logits[row], draws[row], odds), step
        place, speed, ended = _advance(physics, place, speed, forces[actions[row]])
        _observe(physics, place, speed, next_rows, row)
        step = 0 if ended or step + 1 == longest else step + 1
    return rows, actions, next_rows, steps


@_exact
def discounted_returns(rewards: Array, begins: Array, discount: float) -> Array:
    """Gₜ = rₜ + γ Gₜ₊₁, except that nothing is carried back from a step that `begins` anew."""
    returns = rewards.copy()
    for step in range(len(rewards) - 1, 0, -1):
        if not begins[step]:
            returns[step - 1] += discount * returns[step]
    return returns


@_fast
def through_relu(slopes: Array, activation: Array, totals: Array) -> None:
    """Zero the `slopes` of units that were off, and sum each column into `totals`."""
    totals.fill(0)
    for row in range(len(slopes)):
        for j in range(len(totals)):
            slope = slopes[row, j] if activation[row, j] > 0 else float32(0)
            slopes[row, j] = slope
            totals[j] += slope


@_fast
def adam(parameters: Array, gradient: Array, moments: Array, rate: float, count: int) -> None:
    """Climb by the `count`th step of Adam, as PyTorch takes it. `moments` is (2, parameters)."""
    beta_1, beta_2 = ADAM_BETAS
    size, unbias = float32(rate / (1 - beta_1**count)), float32(1 / (1 - beta_2**count))
    for i in range(len(parameters)):
        mean = moments[0, i] + float32(1 - beta_1) * (gradient[i] - moments[0, i])
        square = moments[1, i] + float32(1 - beta_2) * (gradient[i] * gradient[i] - moments[1, i])
        moments[0, i] = mean if abs(mean) > float32(NEGLIGIBLE) else float32(0)
        moments[1, i] = square if square > float32(NEGLIGIBLE) else float32(0)
        parameters[i] += size * mean / (math.sqrt(square * unbias) + float32(ADAM_EPSILON))
