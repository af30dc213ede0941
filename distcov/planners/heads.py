"""Off-policy planning for many rewards at once: Q-learning in one network with a head for each.

A head's value is Q(s, a) = V(s) + A(s) · c(a), where c is one-hot for a finite action and is the
code itself for a continuous one. The best action then has a closed form, so there is no actor, and
every head learns from every transition (compare decoupled Q-learning, Seyde et al., 2023).
For actions in parts, c joins the one-hots of the parts, and each part is maximised by itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import RunError
from distcov.networks import Mlp
from distcov.networks.trainer import Trainer, Training
from distcov.progress import tracked
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces
from distcov.storable import storable

BATCH, LEARNING_RATE, TARGET_RATE = 128, 1e-3, 0.02
ADVANTAGE_SCALE = np.float32(0.1)
"""One action changes a value little, so advantages are learned in smaller units than values."""
ROOM = 3
"""Inputs start this much smaller than standard. Exploring widens the data, and layer normalisation
tells large inputs apart by their direction alone."""


class Fit(NamedTuple):
    heads: "Heads"
    error: float
    """The root mean square of the temporal-difference errors."""


@storable("head_values")
@dataclass(frozen=True, eq=False)
class Heads:
    """Values in the units of one step's reward. The network's outputs are (1 + width, heads)."""

    training: Training
    count: int
    mean: Array
    """With `scale`, what standardises the features. They stay fixed, so that learning can go on."""
    scale: Array

    @classmethod
    def untrained(cls, data: Dataset, count: int, hidden: tuple[int, ...], seed: Seed) -> "Heads":
        actions, features = data.spaces.actions, data.spaces.observations.features
        scaler = Scaler.by_column(features(data.observations))
        sizes = len(scaler.mean), *hidden, (1 + actions.width) * count
        scale = np.full_like(scaler.mean, ROOM * scaler.scale)
        return cls(Training.random(sizes, seed.rng()), count, scaler.mean, scale)

    def fitted(
        self, data: Dataset, rewards: Array, updates: int, discount: float, seed: Seed
    ) -> Fit:
        """After double Q-learning on `data`, with a column of `rewards` for each head."""
        trainer, rng, spaces = Trainer(self.training), seed.rng(), data.spaces
        here, there = (
            self._inputs(data.observations, data),
            self._inputs(data.next_observations, data),
        )
        shape = BATCH, -1, self.count
        rewards = np.float32(1 - discount) * rewards
        carried = np.float32(discount) * ~data.terminated[:, None]
        square = 0.0
        for _ in tracked(range(updates), "update"):
            rows = rng.integers(len(data), size=BATCH)
            choosing = trainer.predict(there[rows]).reshape(shape)
            valuing = trainer.predict(there[rows], target=True).reshape(shape)
            best = _best(choosing, valuing, data.next_observations[rows], spaces)
            targets = rewards[rows] + carried[rows] * best
            taken = _codes(data.actions[rows], spaces)
            errors = taken[:, None] @ trainer.forward(here[rows]).reshape(shape) - targets[:, None]
            trainer.backward((taken[:, :, None] * errors).reshape(BATCH, -1))
            trainer.step(LEARNING_RATE, TARGET_RATE)
            square += float(np.square(errors).mean()) / updates
        if not np.isfinite(square):
            raise RunError("the values of the heads have diverged. Lower the discount.")
        return Fit(Heads(trainer.saved(), self.count, self.mean, self.scale), square**0.5)

    def values(self, data: Dataset) -> Array:
        """(rows, heads)"""
        outputs = self.training.target(self._inputs(data.observations, data))
        outputs = outputs.reshape(len(data), -1, self.count)
        return _best(outputs, outputs, data.observations, data.spaces)

    def advantages(self) -> Mlp:
        """From features to the outputs that `HeadsPolicy` reads."""
        network = self.training.target.with_outputs(lambda last: last[..., self.count :])
        return network.with_scaler(Scaler(self.mean, self.scale))

    def _inputs(self, rows: Array, data: Dataset) -> Array:
        return (data.spaces.observations.features(rows) - self.mean) / self.scale


def _codes(taken: Array, spaces: Spaces) -> Array:
    """What the outputs of a head are multiplied by: 1, then c(a)."""
    codes = spaces.actions.features(taken)
    return np.hstack([np.ones((len(taken), 1), np.float32), ADVANTAGE_SCALE * codes])


def _best(choosing: Array, valuing: Array, rows: Array, spaces: Spaces) -> Array:
    """Each head's value by `valuing` of the legal action that is best by `choosing`."""
    if not spaces.actions.continuous:
        choices = spaces.actions.choices
        best = choices.best(spaces.legal_only(choosing[:, 1:], rows)) + choices.starts[:, None]
        advantage = np.take_along_axis(valuing[:, 1:], best, axis=1).sum(axis=1)
    else:
        advantage = np.einsum("rah,rah->rh", np.sign(choosing[:, 1:]), valuing[:, 1:])
    return valuing[:, 0] + ADVANTAGE_SCALE * advantage
