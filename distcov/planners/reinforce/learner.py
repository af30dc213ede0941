"""The network that REINFORCE trains: a ReLU perceptron, its backward pass and Adam."""

import math
from itertools import pairwise

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.errors import RunError
from distcov.networks import Mlp
from distcov.networks.device import training_device
from distcov.networks.mlp import TrainingState
from distcov.planners.reinforce import kernels
from distcov.planners.reinforce.options import ReinforceOptions
from distcov.policies import NetworkPolicy
from distcov.policies.network import LOG_DEVIATION_RANGE, network_inputs
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces

Activations = tuple[Array, ...]
"""(steps, width) for the inputs, each hidden layer and the outputs."""

CACHE_LINE = 64


class Learner:
    def __init__(
        self, settings: ReinforceOptions, spaces: Spaces, clock: int | None, seed: Seed
    ) -> None:
        self.settings, self.spaces, self.clock = settings, spaces, clock
        inputs = spaces.observations.feature_size + (clock is not None)
        self.widths = (inputs, *settings.hidden, spaces.actions.count or 2 * spaces.actions.size)

        # Undoes the scaling of the features, if the network is to see raw observations.
        self._scaler = Scaler(np.zeros(inputs, np.float32), scale := np.ones(inputs, np.float32))
        if settings.raw_inputs:
            center, radius = spaces.observations.feature_scale
            scale[: len(radius)], self._scaler.mean[: len(center)] = radius, center
        size = sum((inputs + 1) * outputs for inputs, outputs in pairwise(self.widths))
        self._parameters, self._gradient = aligned(size), aligned(size)
        self._network = Mlp.viewing(self._parameters, self.widths)
        slopes = Mlp.viewing(self._gradient, self.widths)
        self.weights, self.biases = self._network.weights, self._network.biases
        self.weight_gradients, self.bias_gradients = slopes.weights, slopes.biases
        self._moments, self._updates = aligned(2, size), 0
        self._slopes: Activations = ()
        rng = seed.rng()
        for weight, bias in zip(self.weights, self.biases, strict=True):
            # Xavier initialisation for the weights, and PyTorch's default for the biases.
            weight[:] = rng.uniform(-1, 1, weight.shape) * math.sqrt(6 / sum(weight.shape))
            bias[:] = rng.uniform(-1, 1, bias.shape) / math.sqrt(len(weight))
        self._trainer = None
        if training_device() != "cpu":
            from distcov.networks.training import Trainer

            self._trainer = Trainer(TrainingState(self._network, self._network))

    def policy(self) -> NetworkPolicy:
        """A copy of the network, with any change of input scale absorbed in its first layer."""
        if not np.isfinite(self._parameters).all():
            raise RunError(
                "reinforce diverged: its weights are no longer finite. "
                "Check that the rewards are, or lower planner.learning_rate."
            )
        network = Mlp.viewing(self._parameters.copy(), self.widths)
        network.biases[0][:] += self._scaler.mean @ network.weights[0]
        network.weights[0].T[:] *= self._scaler.scale
        finite = self.spaces.actions.count is not None
        return NetworkPolicy(self.spaces, network, "softmax" if finite else "gaussian", self.clock)

    def blank_activations(self, steps: int) -> Activations:
        return tuple(aligned(steps, width) for width in self.widths)

    def forward(self, transitions: Transitions) -> Activations:
        rows, steps = transitions.observations, transitions.steps
        inputs = network_inputs(self.spaces, rows, steps, self.clock)
        *layers, outputs = self._network.trace(self._scaler.restore(inputs))
        return *layers, self.spaces.legal_only(outputs, rows)

    def update(self, activations: Activations, actions: Array, returns: Array) -> None:
        """One Adam step of gradient ascent on Σₜ Gₜ log π(aₜ | xₜ)."""
        self._slopes = self._slopes or self.blank_activations(len(returns))
        slopes, head = self._slopes, len(self.weights) - 1
        score = _softmax_score if self.spaces.actions.count else _gaussian_score
        slopes[-1][:] = returns[:, None] * score(activations[-1], actions)
        if self._trainer:  # the rollouts stay on the CPU, so they need its result
            from distcov.networks.torch_form import to_mlp, to_tensor

            outputs = self._trainer.network(to_tensor(activations[0]))
            loss = -(outputs * to_tensor(slopes[-1])).sum()
            self._trainer.step(loss, self.settings.learning_rate)
            new = to_mlp(self._trainer.network)
            for own, value in zip(
                self.weights + self.biases, new.weights + new.biases, strict=True
            ):
                own[:] = value
            return

        # The output layer is too narrow for the kernel's blocks, so BLAS takes it.
        np.matmul(activations[head].T, slopes[-1], out=self.weight_gradients[head])
        np.sum(slopes[-1], axis=0, out=self.bias_gradients[head])
        for layer in reversed(range(head)):
            slope = slopes[layer + 1]
            kernels.multiply(slopes[layer + 2], _transposed(self.weights[layer + 1]), slope)
            kernels.through_relu(slope, activations[layer + 1], self.bias_gradients[layer])
            kernels.multiply(activations[layer].T, slope, self.weight_gradients[layer])

        self._updates += 1
        rate = self.settings.learning_rate
        kernels.adam(self._parameters, self._gradient, self._moments, rate, self._updates)


def _softmax_score(logits: Array, actions: Array) -> Array:
    """∂ log π(a) / ∂ logits."""
    logits = np.ascontiguousarray(logits.T)  # NumPy reduces short rows slowly
    odds = np.exp(np.maximum(logits - logits.max(axis=0), math.log(kernels.NEGLIGIBLE) / 2))
    return ((actions == np.arange(len(logits))[:, None]) - odds / odds.sum(axis=0)).T


def _gaussian_score(outputs: Array, actions: Array) -> Array:
    """∂ log π(a) / ∂ (means, log standard deviations)."""
    mean, log_deviation = np.split(outputs, 2, axis=1)
    deviation = np.exp(log_deviation.clip(*LOG_DEVIATION_RANGE))
    noise = (actions - mean) / deviation
    return np.hstack([noise / deviation, noise**2 - 1])


def _transposed(matrix: Array) -> Array:
    copy = aligned(*matrix.T.shape)
    copy[:] = matrix.T
    return copy


def aligned(*shape: int) -> Array:
    """float32 zeros that start on a cache line, so that no wide load straddles two."""
    size = 4 * math.prod(shape)
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(np.float32).reshape(shape)
