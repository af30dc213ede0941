"""A network in training: its backward pass, Adam and a target network.

Temporal-difference learning takes 100,000 steps on batches so small that torch would spend most
of each on its own overhead. `experiments/speed/backprop_speed.py` measures both. So on the CPU the
arrays are NumPy's. On another device they are torch's, and each batch travels there and back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.networks.device import training_device
from distcov.networks.mlp import Mlp
from distcov.storable import storable


@storable("training")
@dataclass(frozen=True, eq=False)
class Training:
    """All that a `Trainer` needs to go on."""

    sizes: tuple[int, ...]
    activation: str
    """Of the hidden layers: `relu` or `norm_relu`."""
    state: Array
    """(4, parameters): the network, its target, and Adam's two moments."""
    steps: int = 0

    @classmethod
    def of(cls, network: Mlp) -> "Training":
        hidden = set(network.activations[:-1]) or {"relu"}
        if hidden not in ({"relu"}, {"norm_relu"}) or network.activations[-1] != "linear":
            raise ValueError(f"a trainer cannot take the activations {network.activations}")
        layers = zip(network.weights, network.biases, strict=True)
        flat = np.concatenate([np.vstack(layer).ravel() for layer in layers], dtype=np.float32)
        sizes = (len(network.weights[0]), *map(len, network.biases))
        return cls(sizes, hidden.pop(), np.stack([flat, flat, 0 * flat, 0 * flat]))

    @classmethod
    def random(cls, sizes: Sequence[int], rng: np.random.Generator) -> "Training":
        """With small outputs, and layer normalisation, which bounds values far from the data."""
        return cls.of(Mlp.random(sizes, rng, "norm_relu").rescaled(0.1, 0.0))

    @property
    def network(self) -> Mlp:
        return Mlp.viewing(self.state[0].copy(), self.sizes, self.activation)

    @property
    def target(self) -> Mlp:
        return Mlp.viewing(self.state[1].copy(), self.sizes, self.activation)


class _Backend(NamedTuple):
    arrays: Any
    kernels: Any
    dot: Callable[..., Any]
    put: Callable[[Array], Any]
    get: Callable[[Any], Array]


def _backend() -> _Backend:
    """Numba and torch are slow to load, so only the one in use is."""
    if training_device() == "cpu":
        from distcov.networks import kernels

        return _Backend(np, kernels, np.dot, np.asarray, np.asarray)
    import torch

    from distcov.networks import torch_form, torch_kernels

    return _Backend(torch, torch_kernels, torch.mm, torch_form.to_tensor, torch_form.to_array)


class Trainer:
    """Each update is `forward`, `backward` and `step`. Arrays are float32."""

    def __init__(self, start: Training) -> None:
        self._arrays, self._kernels, self._dot, self._put, self._get = _backend()
        self._start, self._state, self._steps = start, self._put(start.state.copy()), start.steps
        self._gradient = self._arrays.zeros_like(self._state[0])
        self.network, self.target, self._slopes = (
            Mlp.viewing(flat, start.sizes, start.activation)
            for flat in (*self._state[:2], self._gradient)
        )
        self._normalise = start.activation == "norm_relu"
        self._tape: list[tuple[Array, ...]] = []

    def saved(self) -> Training:
        return replace(self._start, state=self._get(self._state).copy(), steps=self._steps)

    def forward(self, inputs: Array) -> Array:
        outputs, self._tape = self._run(self.network, inputs)
        return outputs

    def predict(self, inputs: Array, *, target: bool = False) -> Array:
        """A forward pass that `backward` does not see."""
        return self._run(self.target if target else self.network, inputs)[0]

    def backward(self, errors: Array) -> None:
        """Find the gradient, given that with respect to the outputs of the last `forward`."""
        errors, ones = self._put(errors), self._put(np.ones(len(errors), np.float32))
        for index in reversed(range(len(self._tape))):
            self._arrays.matmul(self._tape[index][0].T, errors, out=self._slopes.weights[index])
            self._arrays.matmul(errors.T, ones, out=self._slopes.biases[index])
            if index:
                errors = self._through(index, errors)

    def input_gradient(self, errors: Array) -> Array:
        """Like `backward`, for the inputs in place of the parameters."""
        errors = self._put(errors)
        for index in reversed(range(1, len(self._tape))):
            errors = self._through(index, errors)
        return self._get(errors @ self.network.weights[0].T)

    def step(self, learning_rate: float, tracking: float = 0.0) -> None:
        """One step of Adam. The target then moves the fraction `tracking` towards the network."""
        self._steps += 1
        self._kernels.adam(self._state, self._gradient, self._steps, learning_rate, tracking)

    def _run(self, network: Mlp, inputs: Array) -> tuple[Array, list[tuple[Array, ...]]]:
        inputs, empty_like = self._put(inputs), self._arrays.empty_like
        tape: list[tuple[Array, ...]] = [(inputs,)]
        for weight, bias in zip(network.weights[:-1], network.biases, strict=False):
            sums = inputs @ weight
            inputs, gains = empty_like(sums), empty_like(sums[:, 0])
            self._kernels.activate(sums, bias, self._normalise, inputs, gains)
            tape.append((inputs, sums, gains))
        outputs = inputs @ network.weights[-1]
        outputs += network.biases[-1]
        return self._get(outputs), tape

    def _through(self, index: int, errors: Array) -> Array:
        """From the sums of layer `index` back to those of the layer before."""
        _, sums, gains = self._tape[index]
        errors = self._dot(errors, self.network.weights[index].T)
        self._kernels.activate_back(errors, sums, self._normalise, gains)
        return errors
