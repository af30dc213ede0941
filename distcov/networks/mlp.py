"""The description of a network, which is also its NumPy form and its saved form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.spaces import Scaler
from distcov.storable import storable

NORM_EPSILON = 1e-5
AdamState: TypeAlias = tuple[dict[str, Array], ...]
"""The step count and both moments of each parameter. Empty before the first step."""


def _norm_relu(sums: Array) -> Array:
    """Layer normalisation with no learned gain, then ReLU."""
    width = sums.shape[-1]  # `mean` would take longer than the layer itself does for one row
    sums -= sums.sum(axis=-1, keepdims=True) / width
    sums /= np.sqrt(np.vecdot(sums, sums)[..., None] / width + NORM_EPSILON)
    return np.maximum(sums, 0, out=sums)


ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0, out=x),
    "norm_relu": _norm_relu,
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
    "linear": lambda x: x,
}
"""An activation may work in place."""


@storable("mlp")
@dataclass(frozen=True, eq=False, repr=False)
class Mlp:
    """Dense layers. `weights[i]` is (inputs, outputs), and `activations[i]` follows it."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    activations: tuple[str, ...]

    def __post_init__(self) -> None:
        if unknown := set(self.activations) - set(ACTIVATIONS):
            raise ValueError(f"a saved network cannot use the activation {min(unknown)!r}")

    @classmethod
    def random(
        cls, sizes: Sequence[int], rng: np.random.Generator, activation: str = "relu"
    ) -> "Mlp":
        """From `sizes[0]` inputs to `sizes[-1]` outputs. The last layer is linear."""
        drawn = (rng.uniform(-1, 1, (m, n)).T / math.sqrt(n) for n, m in pairwise(sizes))
        return cls(
            tuple(weight.astype(np.float32, order="C") for weight in drawn),
            tuple(np.zeros(size, np.float32) for size in sizes[1:]),
            (*[activation] * (len(sizes) - 2), "linear"),
        )

    @classmethod
    def viewing(cls, flat: Array, sizes: Sequence[int], activation: str = "relu") -> "Mlp":
        """A network whose parameters are views of `flat`, layer after layer."""
        ends = pairwise(accumulate(((n + 1) * m for n, m in pairwise(sizes)), initial=0))
        layers = [flat[a:b].reshape(-1, m) for (a, b), m in zip(ends, sizes[1:], strict=True)]
        activations = (*[activation] * (len(sizes) - 2), "linear")
        return cls(tuple(a[:-1] for a in layers), tuple(a[-1] for a in layers), activations)

    def __call__(self, inputs: Array) -> Array:
        return self.trace(inputs)[-1]

    def trace(self, inputs: Array) -> list[Array]:
        """The forward pass: the inputs, then the output of each layer."""
        layers = [inputs]
        for weight, bias, name in zip(self.weights, self.biases, self.activations, strict=True):
            sums = layers[-1] @ weight
            sums += bias
            layers.append(ACTIVATIONS[name](sums))
        return layers

    def with_scaler(self, scaler: Scaler) -> "Mlp":
        """A copy with `scaler` folded into the first layer."""
        weight = (self.weights[0].T / scaler.scale).T
        bias = self.biases[0] - scaler.mean @ weight
        return Mlp((weight, *self.weights[1:]), (bias, *self.biases[1:]), self.activations)

    def with_outputs(self, change: Callable[[Array], Array]) -> "Mlp":
        """`change` of this network's outputs. It must be linear, and act on the last axis."""
        weights = *self.weights[:-1], np.ascontiguousarray(change(self.weights[-1]))
        return Mlp(weights, (*self.biases[:-1], change(self.biases[-1])), self.activations)

    def rescaled(self, scale: float, shift: float) -> "Mlp":
        """`scale` × this network + `shift`"""
        weights = *self.weights[:-1], self.weights[-1] * scale
        return Mlp(weights, (*self.biases[:-1], self.biases[-1] * scale + shift), self.activations)


@storable("training_state")
@dataclass(frozen=True, eq=False)
class TrainingState:
    """All that a `Trainer` needs to go on."""

    network: Mlp
    target: Mlp
    """A moving average of `network`."""
    adam: AdamState = ()

    @classmethod
    def random(cls, sizes: Sequence[int], rng: np.random.Generator) -> "TrainingState":
        """With small outputs, and layer normalisation, which bounds values far from the data."""
        network = Mlp.random(sizes, rng, "norm_relu").rescaled(0.1, 0.0)
        return cls(network, network)
