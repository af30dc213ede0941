"""The novelty bonus of random network distillation (Burda, Edwards, Storkey and Klimov, 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.mlp import AdamState
from distcov.seeds import Seed
from distcov.spaces.outliers import clip_outliers
from distcov.spaces.scaler import Moments
from distcov.storable import storable

CLIP = 5.0
"""Whitened inputs are clipped to this many standard deviations."""
OUTPUTS = 32
BATCH = 256


@storable("distilled")
@dataclass(frozen=True, eq=False)
class Distilled:
    """A predictor that learns to imitate a fixed random network. Its error marks new inputs."""

    inputs: Moments
    target: Mlp
    predictor: Mlp
    adam: AdamState = ()

    def errors(self, inputs: Array) -> Array:
        """The mean squared error of the prediction for each row."""
        white = _whitened(inputs, self.inputs)
        return np.square(self.predictor(white) - self.target(white)).mean(axis=1)

    def fitted(
        self, inputs: Array, steps: int, rate: float, rng: np.random.Generator
    ) -> "Distilled":
        """After `steps` gradient steps on `inputs`, which also join the running moments."""
        from distcov.networks.torch_form import to_mlp, to_tensor, to_torch
        from distcov.networks.training import adam_for, adam_state, take_step

        moments = self.inputs + Moments.of(clip_outliers(inputs))
        predictor = to_torch(self.predictor)
        optimizer = adam_for(predictor, self.adam)
        for _ in range(steps):
            white = _whitened(rng.choice(inputs, BATCH), moments)
            errors = predictor(to_tensor(white)) - to_tensor(self.target(white))
            take_step(optimizer, errors.square().mean(), rate)
        return Distilled(moments, self.target, to_mlp(predictor), adam_state(optimizer))


def _whitened(inputs: Array, moments: Moments) -> Array:
    return moments.scaler(inputs).clip(-CLIP, CLIP)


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
