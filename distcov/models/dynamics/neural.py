"""Networks that predict the next observation, and the reward, for numeric observations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.errors import InputError
from distcov.models.dynamics.model import ModelClass
from distcov.networks import Mlp
from distcov.progress import tracked
from distcov.seeds import Seed
from distcov.spaces import Spaces

if TYPE_CHECKING:
    from torch import Tensor

MAX_ROWS = 200_000
"""Larger datasets are subsampled to this many rows."""
MAX_OBSERVATION_SIZE = 4096


@dataclass(frozen=True)
class Neural(ModelClass):
    """A network gives the change in the observation, and the odds that the episode ends.

    The noise is Laplace. Its likelihood is an absolute error, so that a rare jump, such as a
    collision, does not blur the prediction everywhere else.
    """

    hidden: tuple[int, ...] = (64, 64)
    steps: int = 3000

    finite: ClassVar[bool] = False

    def check(self, spaces: Spaces) -> None:
        observations = spaces.observations
        if len(categories := np.flatnonzero(observations.columns.discrete)):
            raise InputError(
                "the neural model predicts quantities, but "
                f"{observations.label(int(categories[0]))} is a category."
            )
        if observations.size > MAX_OBSERVATION_SIZE:
            raise InputError(
                f"the neural model takes observations of up to {MAX_OBSERVATION_SIZE:,} numbers, "
                f"and these have {observations.size:,}."
            )

    def fit(self, data: Dataset, seed: Seed) -> "NeuralDynamics":
        from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

        def loss(outputs: "Tensor", targets: "Tensor") -> "Tensor":
            changes = (outputs[:, :-1] - targets[:, :-1]).abs().mean()
            return changes + cross_entropy(outputs[:, -1], targets[:, -1])

        data = data.sample(MAX_ROWS, seed.child("rows").rng())
        inputs = _inputs(data.spaces, data.observations, data.actions)
        signed = np.promote_types(data.observations.dtype, np.float32)  # images are uint8
        changes = np.subtract(data.next_observations, data.observations, dtype=signed)
        scale = np.abs(changes).mean(axis=0)
        scaled = changes / np.where(scale > 0, scale, 1)
        network = self._train(inputs, np.column_stack([scaled, data.terminated]), loss, seed)
        noise = np.abs(network(inputs)[:, :-1] - scaled).mean(axis=0)
        return NeuralDynamics(data.spaces, network, scale, noise, bool(data.terminated.any()))

    def fit_reward(self, data: Dataset, seed: Seed) -> Callable[[Transitions], Array]:
        """The mean reward of a transition, by least squares."""
        spaces, data = data.spaces, data.sample(MAX_ROWS, seed.child("rows").rng())

        def inputs(of: Transitions) -> Array:
            arrival = spaces.observations.features(of.next_observations)
            return np.hstack([_inputs(spaces, of.observations, of.actions), arrival])

        mean, scale = data.rewards.mean(), data.rewards.std()
        targets = (data.rewards[:, None] - mean) / (scale or 1)
        network = self._train(inputs(data), targets, lambda a, b: (a - b).square().mean(), seed)
        return lambda transitions: mean + scale * network(inputs(transitions))[:, 0]

    def _train(
        self, inputs: Array, targets: Array, loss: Callable[..., "Tensor"], seed: Seed
    ) -> Mlp:
        from distcov.networks.torch_form import build_mlp, to_mlp
        from distcov.networks.training import Schedule, fit

        sizes = [inputs.shape[1], *self.hidden, targets.shape[1]]
        network = build_mlp(sizes, seed.child("weights"))
        arrays = inputs, targets.astype(np.float32)
        for rate, share in tracked(((1e-2, 0.6), (2e-3, 0.3), (3e-4, 0.1)), "model fit"):
            steps = max(1, round(share * self.steps))
            schedule = Schedule(
                rate, batch=256, steps=steps, check_every=min(steps, 100), held_out=0.05
            )
            # One seed for all three, so that they hold out the same rows.
            fit(network, lambda x, y: loss(network(x), y), arrays, schedule, seed.child("fit"))
        return to_mlp(network)


@dataclass(frozen=True)
class NeuralDynamics:
    spaces: Spaces
    network: Mlp
    scale: Array
    """The unit of each column's change."""
    noise: Array
    """The Laplace scale of each column, in that unit."""
    ever_ends: bool
    """If no real episode ended, the most likely probability is 0, which a network never reaches."""

    def __call__(
        self, rows: Array, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        observations = self.spaces.observations
        outputs = self.network(_inputs(self.spaces, rows, actions))
        moved = rows + self.scale * (outputs[:, :-1] + self.noise * rng.laplace(size=rows.shape))
        if observations.columns.whole.any():
            moved = np.where(observations.columns.whole, moved.round(), moved)
        moved = moved.clip(observations.columns.low, observations.columns.high)
        terminated = (outputs[:, -1] > rng.logistic(size=len(rows))) & self.ever_ends
        return moved.astype(rows.dtype), terminated


def _inputs(spaces: Spaces, rows: Array, actions: Array) -> Array:
    taken = spaces.actions.features(actions)
    return np.concatenate([spaces.observations.features(rows), taken], axis=1, dtype=np.float32)
