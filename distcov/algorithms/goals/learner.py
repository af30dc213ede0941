"""Goal-conditioned values: TD3 with one critic, or double Q-learning if actions are finite.

A value is the discounted mean of rewards in [0, 1]. The critic gives its logit, and learns by
cross-entropy. So values cannot diverge, and the small ones of distant goals keep their precision.
"""

from dataclasses import dataclass

import numpy as np

from distcov.algorithms.goals.replay import Hindsight
from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.trainer import Trainer, Training
from distcov.storable import storable

BATCH, POLICY_DELAY = 256, 2
HIDDEN, DISCOUNT, LEARNING_RATE = (128, 128, 128), 0.95, 1e-3
TARGET_RATE = 0.02
TARGET_NOISE = np.float32(0.1)
ACTION_COST = np.float32(0.02)
"""On the actor's outputs before tanh, in units of the critic's mean gradient."""


@storable("goal_values")
@dataclass(frozen=True, eq=False)
class GoalValues:
    critic: Training
    """For finite actions, its outputs are the state's logit and then what each choice adds."""
    actor: Training | None

    @classmethod
    def untrained(
        cls, replay: Hindsight, hidden: tuple[int, ...], rng: np.random.Generator
    ) -> "GoalValues":
        actions, inputs = replay.data.spaces.actions, replay.inputs
        size = len(inputs.state) + len(inputs.unit)
        if not actions.continuous:
            return cls(Training.random((size, *hidden, 1 + actions.width), rng), None)
        critic = Training.random((size + actions.size, *hidden, 1), rng)
        return cls(critic, Training.random((size, *hidden, actions.size), rng))

    @property
    def network(self) -> Mlp:
        """That of a `GoalPolicy`."""
        if self.actor:
            return self.actor.target
        return self.critic.target.with_outputs(lambda last: last[..., 1:])


class GoalLearner:
    def __init__(self, start: GoalValues, replay: Hindsight, discount: float) -> None:
        self._critic, self._actor = Trainer(start.critic), start.actor and Trainer(start.actor)
        self._replay, self._discount, self._updates = replay, np.float32(discount), 0
        self._spaces = replay.data.spaces

    def saved(self) -> GoalValues:
        return GoalValues(self._critic.saved(), self._actor.saved() if self._actor else None)

    def update(self, rate: float, rng: np.random.Generator) -> tuple[float, float]:
        """One batch. Returns its mean target, and its mean squared error."""
        data, critic = self._replay.data, self._critic
        inputs, next_inputs, rows, rewards = self._replay.sample(BATCH, rng)
        next_rows = data.next_observations[rows] if self._spaces.mask else next_inputs
        later = self.values(next_inputs, next_rows, rng)
        # An episode that has ended stays where it is.
        later = np.where(data.terminated[rows], rewards, later)
        targets = (1 - self._discount) * rewards + self._discount * later
        if (costs := self._replay.costs) is not None:
            targets *= self._discount ** costs[rows]
        if self._actor:
            taken = np.ones((BATCH, 1), np.float32)
            outputs = critic.forward(np.hstack([inputs, data.actions[rows]], dtype=np.float32))
        else:
            taken, outputs = self._codes(data.actions[rows]), critic.forward(inputs)
        errors = _sigmoid((taken * outputs).sum(axis=1)) - targets
        critic.backward(taken * errors[:, None])
        critic.step(rate, TARGET_RATE)
        self._updates += 1
        if self._actor and not self._updates % POLICY_DELAY:
            self._update_actor(self._actor, inputs, rate)
        return targets.mean(), np.square(errors).mean()

    def values(self, inputs: Array, rows: Array, rng: np.random.Generator) -> Array:
        """By the target networks. `rows` are the observations, for their action masks."""
        spaces, critic = self._spaces, self._critic
        if self._actor:
            actions = np.tanh(self._actor.predict(inputs, target=True))
            actions += TARGET_NOISE * rng.standard_normal(actions.shape, np.float32)
            pairs = np.hstack([inputs, actions.clip(-1, 1)])
            return _sigmoid(critic.predict(pairs, target=True)[:, 0])
        best = spaces.actions.best(spaces.legal_only(critic.predict(inputs)[:, 1:], rows))
        return _sigmoid((self._codes(best) * critic.predict(inputs, target=True)).sum(axis=1))

    def _update_actor(self, actor: Trainer, inputs: Array, rate: float) -> None:
        outputs = actor.forward(inputs)
        actions = np.tanh(outputs)
        logits = self._critic.forward(np.hstack([inputs, actions]))
        gradients = self._critic.input_gradient(np.ones_like(logits))[:, inputs.shape[1] :]
        gradients /= np.abs(gradients).mean() + 1e-12
        actor.backward(ACTION_COST * outputs - gradients * (1 - actions * actions))
        actor.step(rate, TARGET_RATE)

    def _codes(self, taken: Array) -> Array:
        ones = np.ones((len(taken), 1), np.float32)
        return np.hstack([ones, self._spaces.actions.features(taken)], dtype=np.float32)


def _sigmoid(logits: Array) -> Array:
    return (1 + np.tanh(logits / 2)) / 2
