"""Values of many rewards at once, by `DoubleQ`: one network with a head for each."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import RunError
from distcov.networks import Mlp
from distcov.networks.mlp import TrainingState
from distcov.planners.off_policy.replay import Batch, Priorities, ReplayBuffer
from distcov.progress import tracked
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces
from distcov.storable import storable

if TYPE_CHECKING:
    from distcov.planners.off_policy.double_q import DoubleQ

BATCH, LEARNING_RATE = 128, 1e-3
ADVANTAGE_SCALE = 0.1
"""One action changes a value little, so advantages are learned in smaller units than values."""
INPUT_SHRINKAGE = 3
"""Standardised inputs are divided by this. Exploring widens the data, and layer normalisation
tells large inputs apart by their direction alone."""


class HeadsFit(NamedTuple):
    heads: "Heads"
    error: float
    """The root mean square of the temporal-difference errors."""


@storable("heads_state")
@dataclass(frozen=True, eq=False)
class Heads:
    """Values in the units of one step's reward."""

    critic: TrainingState
    count: int
    scaler: Scaler
    """The scaling of the features. It stays fixed, so that learning can go on."""

    @classmethod
    def untrained(cls, data: Dataset, count: int, hidden: tuple[int, ...], seed: Seed) -> "Heads":
        scaler = Scaler.by_column(data.spaces.observations.features(data.observations))
        sizes = len(scaler.mean), *hidden, (1 + data.spaces.actions.width) * count
        scaler = replace(scaler, scale=INPUT_SHRINKAGE * scaler.scale)
        return cls(TrainingState.random(sizes, seed.rng()), count, scaler)

    def fitted(
        self,
        data: Dataset,
        rewards: Array,
        updates: int,
        discount: float,
        seed: Seed,
        priorities: Priorities | None = None,
    ) -> HeadsFit:
        """After double Q-learning on `data`, with a column of `rewards` for each head."""
        learner, rng = self._learner(data.spaces), seed.rng()
        features, rewards = data.spaces.observations.features, (1 - discount) * rewards
        transitions = Batch.of(data, lambda rows: self.scaler(features(rows)), rewards, discount)
        replay = ReplayBuffer(transitions, priorities)
        squares = [
            learner.update(replay.sample(BATCH, rng), LEARNING_RATE)[1]
            for _ in tracked(range(updates), "update")
        ]
        if not np.isfinite(error := float(np.mean(squares)) ** 0.5):
            raise RunError("the values of the heads have diverged. Lower the discount.")
        return HeadsFit(replace(self, critic=learner.critic.saved()), error)

    def values(self, data: Dataset) -> Array:
        """(rows, heads): the value of each row's observation."""
        spaces, rows = data.spaces, data.observations
        inputs = self.scaler(spaces.observations.features(rows))
        return self._learner(spaces).values(inputs, spaces.legal(rows)).numpy(force=True)

    def advantages(self) -> Mlp:
        """From features to the outputs that `HeadsPolicy` reads."""
        network = self.critic.target.with_outputs(lambda last: last[..., self.count :])
        return network.with_scaler(self.scaler)

    def _learner(self, spaces: Spaces) -> "DoubleQ":
        from distcov.networks.training import Trainer
        from distcov.planners.off_policy.double_q import DoubleQ

        return DoubleQ(Trainer(self.critic), spaces.actions, ADVANTAGE_SCALE)
