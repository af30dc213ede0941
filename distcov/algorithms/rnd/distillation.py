"""The novelty bonus of random network distillation (Burda, Edwards, Storkey and Klimov, 2018)."""

from collections.abc import Sequence

import numpy as np
import torch

from distcov.algorithms.rnd.moments import Distilled, Moments
from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.adam import adam_state, restore_adam
from distcov.networks.torch_form import to_mlp, to_tensor, to_torch
from distcov.networks.training import take_steps
from distcov.seeds import Seed
from distcov.spaces import Scaler
from distcov.spaces.outliers import clip_outliers

CLIP = 5.0
"""Whitened inputs are clipped to this many standard deviations."""
OUTPUTS = 32
BATCH = 256


class Distiller:
    """A predictor that learns to imitate a fixed random network. Its error marks new inputs."""

    def __init__(self, saved: Distilled, learning_rate: float) -> None:
        self.inputs, self._target = saved.inputs, saved.target
        self._predictor = to_torch(saved.predictor)
        self._optimizer = torch.optim.Adam(self._predictor.parameters(), learning_rate, fused=True)
        restore_adam(self._optimizer, saved.adam)

    def save(self) -> Distilled:
        adam = adam_state(self._optimizer)
        return Distilled(self.inputs, self._target, to_mlp(self._predictor), adam)

    def errors(self, inputs: Array) -> Array:
        """The mean squared error of the prediction for each row."""
        white = self._whitened(inputs)
        return np.square(to_mlp(self._predictor)(white) - self._target(white)).mean(axis=1)

    def learn(self, inputs: Array, steps: int, rng: np.random.Generator) -> None:
        self.inputs += Moments.of(clip_outliers(inputs))
        drawn = map(self._whitened, (rng.choice(inputs, BATCH) for _ in range(steps)))
        batches = ((to_tensor(x), to_tensor(self._target(x))) for x in drawn)
        take_steps(self._optimizer, lambda x, y: (self._predictor(x) - y).square().mean(), batches)

    def _whitened(self, inputs: Array) -> Array:
        scaler = Scaler(self.inputs.mean.astype("f"), self.inputs.deviation.astype("f"))
        return scaler(inputs).clip(-CLIP, CLIP)


def untrained(width: int, hidden: Sequence[int], seed: Seed) -> Distilled:
    """Fresh networks for `width` inputs. The predictor has one more layer, as published."""
    target = Mlp.random([width, *hidden, OUTPUTS], seed.child("target").rng())
    predictor = Mlp.random([width, *hidden, hidden[-1], OUTPUTS], seed.child("predictor").rng())
    # He's scale keeps the outputs near 1. Without random biases all ReLU kinks would meet at
    # the mean and make the target too easy to imitate in few dimensions.
    rng = seed.child("biases").rng()
    weights = tuple(weight * np.float32(6**0.5) for weight in target.weights)
    biases = tuple(rng.uniform(-1, 1, len(bias)).astype("f") for bias in target.biases)
    return Distilled(Moments.none(width), Mlp(weights, biases, target.activations), predictor)
