"""Offline TD3 (Fujimoto et al., 2018), for continuous actions.

Exploratory data covers the actions well, so the policy is tied to them only lightly.
Nothing is chosen on the environment. The learning rate falls to almost zero over a fixed number of
updates, and the result is the actor's moving average at the end.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import RunError
from distcov.networks.trainer import Trainer, Training
from distcov.policies import ActorPolicy, Policy
from distcov.seeds import Seed
from distcov.spaces import Scaler

BATCH, POLICY_DELAY = 256, 2
TARGET_RATE = 0.02
"""τ: the fraction of the way that a target network moves toward its network in each step."""
TARGET_NOISE = np.float32(0.2)
CLONING = np.float32(0.25)
"""The pull toward the data's action, in units of the critic's mean gradient (TD3+BC). It keeps the
actor from following an overestimate out of the data."""
SATURATION_COST = np.float32(1e-3)
"""On the actor's outputs before tanh, whose gradient would otherwise vanish at the bounds."""
LAST_RATE = 0.02
"""The learning rate falls to this fraction of itself during the second half of the updates."""
STAGES = 20
BEST_FRACTION = 0.1
"""Half of each batch is from this fraction of the data: the steps after the highest rewards.
A step's own reward plays no part, since that would favour its lucky outcomes."""


class Stage(NamedTuple):
    """Learning after `updates` of `total` updates."""

    updates: int
    total: int
    policy: Policy
    metrics: dict[str, float]


def offline_td3(
    data: Dataset,
    seed: Seed,
    *,
    updates: int,
    hidden: Sequence[int],
    discount: float,
    learning_rate: float,
) -> Iterator[Stage]:
    """The stages of learning. The last one has the result."""
    learner = _Td3(data, hidden, discount, seed.rng())
    for done, rates in staged_rates(updates, learning_rate):
        with np.errstate(over="ignore", invalid="ignore"):
            value, square = np.mean([learner.update(rate) for rate in rates], axis=0)
        metrics = learner.checked(float(value), float(square) ** 0.5, done)
        yield Stage(done, updates, learner.policy(), metrics)


def staged_rates(updates: int, first_rate: float) -> Iterator[tuple[int, list[float]]]:
    """For each stage, the updates that are done after it, and the learning rate of each of its."""
    ends = np.unique(np.linspace(0, updates, STAGES + 1).round().astype(int)).tolist()
    for start, end in pairwise(ends):
        shares = (min(1, 2 * (1 - n / updates) + LAST_RATE) for n in range(start, end))
        yield end, [first_rate * share for share in shares]


class _Td3:
    """Values are averages over steps of the standardised reward, so that no unit matters."""

    def __init__(
        self, data: Dataset, hidden: Sequence[int], discount: float, rng: np.random.Generator
    ) -> None:
        observations = data.spaces.observations
        if observations.scale is not None:  # the data reaches further than the pilot run did
            observations = observations.scaled_to(data.sample(10**5, rng).next_observations)
        self._spaces, self._rng = replace(data.spaces, observations=observations), rng
        here = observations.features(data.observations)
        self._scaler, self._size = Scaler.by_column(here), here.shape[1]
        self._pairs = np.hstack([self._scaler(here), data.actions.clip(-1, 1)], dtype=np.float32)
        self._next_states = self._scaler(observations.features(data.next_observations))

        # An episode that has ended earns 0 at every later step.
        paid = np.append(data.rewards, 0) if data.terminated.any() else data.rewards
        self._least, self._most, self._discount = paid.min(), paid.max(), discount
        self._units = Scaler(paid.mean(), max(paid.std(), np.ptp(paid) / 10) or 1.0)
        rewards = self._units(
            (1 - discount) * data.rewards + discount * paid.mean() * ~data.terminated
        )
        self._rewards = rewards.astype(np.float32)[:, None]
        self._discounts = np.float32(discount) * ~data.terminated[:, None]

        previous_rewards = np.where(data.steps > 0, np.roll(data.rewards, 1), -np.inf)
        ranked = np.lexsort([rng.random(len(data)), -previous_rewards])
        self._priority = ranked[: math.ceil(BEST_FRACTION * len(data))]

        self._actor = Trainer(Training.random((self._size, *hidden, data.actions.shape[1]), rng))
        sizes = self._pairs.shape[1], *hidden, 1
        self._critics = [Trainer(Training.random(sizes, rng)) for _ in range(2)]
        self._updates = 0

    def update(self, rate: float) -> tuple[float, float]:
        """One batch. Returns its mean target, and its mean squared error."""
        rows = self._rng.integers(len(self._pairs), size=BATCH)
        rows[::2] = self._priority[self._rng.integers(len(self._priority), size=BATCH // 2)]
        pairs, next_states = self._pairs[rows], self._next_states[rows]
        actions = np.tanh(self._actor.predict(next_states, target=True))
        actions += TARGET_NOISE * self._rng.standard_normal(actions.shape, np.float32)
        next_pairs = np.hstack([next_states, actions.clip(-1, 1)])
        values = np.minimum(*(critic.predict(next_pairs, target=True) for critic in self._critics))
        targets = self._rewards[rows] + self._discounts[rows] * values
        for critic in self._critics:
            errors = critic.forward(pairs) - targets
            critic.backward(errors)
            critic.step(rate, TARGET_RATE)
        self._updates += 1
        turn, rest = divmod(self._updates, POLICY_DELAY)
        if not rest:
            self._update_actor(pairs, self._critics[turn % 2], rate)
        return targets.mean(), np.square(errors).mean()

    def _update_actor(self, pairs: Array, critic: Trainer, rate: float) -> None:
        states, taken = pairs[:, : self._size].copy(), pairs[:, self._size :]
        outputs = self._actor.forward(states)
        actions = np.tanh(outputs)
        values = critic.forward(np.hstack([states, actions]))
        gradients = critic.input_gradient(np.ones_like(values))[:, self._size :]
        gradients /= np.abs(gradients).mean() + 1e-12
        gradients += CLONING * (taken - actions)
        self._actor.backward(SATURATION_COST * outputs - gradients * (1 - actions * actions))
        self._actor.step(rate, TARGET_RATE)

    def policy(self) -> Policy:
        return ActorPolicy(self._spaces, self._actor.saved().target.with_scaler(self._scaler))

    def checked(self, value: float, error: float, updates: int) -> dict[str, float]:
        """The figures of a stage as discounted returns, unless no policy could have that value."""
        value, error = float(self._units.restore(np.array(value))), error * float(self._units.scale)
        steps, slack = 1 / (1 - self._discount), 2 * self._units.scale
        if not (self._least - slack <= value <= self._most + slack and np.isfinite(error)):
            raise RunError(
                f"td3 has diverged after {updates:,} updates: its mean value is "
                f"{steps * value:.4g}, and these rewards allow {steps * self._least:.4g} to "
                f"{steps * self._most:.4g}. Lower --learning_rate or --discount, or give more data."
            )
        return {"estimated_value": steps * value, "td_error": steps * error}
