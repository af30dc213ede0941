"""Goal-conditioned values: TD3 with one critic, or double Q-learning if actions are finite.

A value is the discounted mean of rewards in [0, 1], and the critic gives its logit.
"""

from dataclasses import dataclass

import numpy as np

from distcov.algorithms.goals.replay import Hindsight
from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.mlp import TrainingState
from distcov.storable import storable

BATCH, HIDDEN, DISCOUNT, LEARNING_RATE = 256, (128, 128, 128), 0.95, 1e-3
TARGET_NOISE, SATURATION_COST, ACTOR_STRIDE = 0.1, 0.02, 2
"""See the fields of `Td3`."""


@storable("goal_values_state")
@dataclass(frozen=True, eq=False)
class GoalValues:
    critic: TrainingState
    actor: TrainingState | None

    @classmethod
    def untrained(
        cls, replay: Hindsight, hidden: tuple[int, ...], rng: np.random.Generator
    ) -> "GoalValues":
        actions, inputs = replay.data.spaces.actions, replay.inputs
        size = len(inputs.state) + len(inputs.unit)
        if not actions.continuous:
            return cls(TrainingState.random((size, *hidden, 1 + actions.width), rng), None)
        critic = TrainingState.random((size + actions.size, *hidden, 1), rng)
        return cls(critic, TrainingState.random((size, *hidden, actions.size), rng))

    @property
    def network(self) -> Mlp:
        """The network that a `GoalPolicy` acts with."""
        if self.actor:
            return self.actor.target
        return self.critic.target.with_outputs(lambda last: last[..., 1:])


class GoalLearner:
    """The shared off-policy learner, fed with batches that `replay` relabels."""

    def __init__(self, start: GoalValues, replay: Hindsight, rng: np.random.Generator) -> None:
        from distcov.networks.training import Trainer
        from distcov.planners.off_policy.double_q import DoubleQ
        from distcov.planners.off_policy.td3 import Td3

        self._replay, self._rng = replay, rng
        self._critic, self._actor = Trainer(start.critic), start.actor and Trainer(start.actor)
        self._learner: Td3 | DoubleQ
        if self._actor:
            self._learner = Td3(
                actor=self._actor,
                critics=[self._critic],
                rng=rng,
                noise=TARGET_NOISE,
                saturation_cost=SATURATION_COST,
                actor_stride=ACTOR_STRIDE,
                logits=True,
            )
        else:
            self._learner = DoubleQ(self._critic, replay.data.spaces.actions, logits=True)

    def saved(self) -> GoalValues:
        return GoalValues(self._critic.saved(), self._actor.saved() if self._actor else None)

    def update(self, rate: float) -> tuple[float, float]:
        """One batch. Returns its mean target, and its mean squared error."""
        return self._learner.update(self._replay.sample(BATCH, self._rng), rate)

    def values(self, rows: Array, goals: Array) -> Array:
        """(n,): the value of each observation, for its goal."""
        inputs, legal = self._replay.inputs(rows, goals), self._replay.data.spaces.legal(rows)
        return self._learner.values(inputs, legal).numpy(force=True)[:, 0]
