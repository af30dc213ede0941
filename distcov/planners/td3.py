"""Offline TD3 (Fujimoto et al., 2018), for continuous actions.

Exploratory data covers the actions well, so the policy is tied to them only lightly.
Nothing is chosen on the environment. The learning rate falls to almost zero over a fixed number of
updates, and the result is the actor's moving average at the end.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import DivergedError
from distcov.models.reward_scale import RewardScale
from distcov.networks.trainer import Trainer, Training
from distcov.planners.jumps import Jumps
from distcov.planners.stages import Stage, in_stages
from distcov.policies import ActorPolicy, Policy
from distcov.policies.actors import SNAP
from distcov.seeds import Seed
from distcov.spaces import Scaler

log = logging.getLogger(__name__)

BATCH, POLICY_DELAY = 256, 2
TARGET_RATE = 0.02
"""τ: the fraction of the way that a target network moves toward its network in each step."""
TARGET_NOISE = np.float32(0.2)
CLONING = np.float32(0.25)
"""The pull toward the data's action, in units of the critic's mean gradient (TD3+BC). It keeps the
actor from following an overestimate out of the data."""
SATURATION_COST = np.float32(1e-3)
"""On the actor's outputs before tanh, whose gradient would otherwise vanish at the bounds."""
BEST_FRACTION = 0.1
"""Half of each batch is from this fraction of the data: the steps after the highest rewards.
A step's own reward plays no part, since that would favour its lucky outcomes."""
HEADROOM, OVERSHOOT = 0.25, 0.1
"""In ranges of the reward, above its highest. A value is cut off at the first, since the best state
may lie beyond the data. A mean value above the second shows that learning has diverged."""
ATTEMPTS, SHORTENING = 3, 5
"""After it has, the next attempt looks ahead this many times fewer steps. It is cautious: it
uses `GAP_GAIN`, and learns terminations apart, as it always does penalties: see `Jumps`. Where an
agent can fall, the first attempt is cautious too."""
GAP_GAIN = np.float32(0.7)
"""α of advantage learning (Bellemare et al., 2016). It widens the gaps between actions, and
lowers the values of those that the data lacks."""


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
    scale, rng, spent = RewardScale.of([data]), seed.rng(), 0
    for attempt in range(ATTEMPTS):
        cautious = attempt > 0 or scale.can_fall
        learner, steps = _Td3(data, scale, hidden, discount, rng, cautious), 1 / (1 - discount)
        for stage in in_stages(learner.update, learner.policy, updates, learning_rate):
            if learner.has_diverged(**stage.metrics):
                break
            returns = {name: steps * mean for name, mean in stage.metrics.items()}
            yield Stage(spent + stage.updates, spent + updates, stage.policy, returns)
        else:
            return
        spent += stage.updates
        trouble = (
            f"td3 has diverged after {spent:,} updates: its mean value is "
            f"{steps * stage.metrics['estimated_value']:.4g} ± "
            f"{steps * stage.metrics['td_error']:.2g}, and these rewards allow "
            f"{steps * scale.low:.4g} to {steps * scale.high:.4g}."
        )
        discount = 1 - 1 / max(min(steps, data.horizon) / SHORTENING, min(steps, 2))
        if attempt + 1 < ATTEMPTS:
            log.info("%s It starts again, with a discount of %.3g.", trouble, discount)
    raise DivergedError(
        f"{trouble} It tried {ATTEMPTS} times. Lower --learning_rate, or give more data."
    )


class _Td3:
    """Values are averages over steps of the standardised reward, so that no unit matters."""

    def __init__(
        self,
        data: Dataset,
        scale: RewardScale,
        hidden: Sequence[int],
        discount: float,
        rng: np.random.Generator,
        cautious: bool,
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
        self._scale, self._units = scale, Scaler(np.array(scale.mean), scale.deviation)
        paid, self._cautious = scale.floored(data.rewards, data.actions), cautious
        rewards = self._units((1 - discount) * paid + discount * scale.mean * ~data.terminated)
        self._rewards = rewards.astype(np.float32)[:, None]
        self._discounts = np.float32(discount) * ~data.terminated[:, None]
        self._width = max(scale.high - scale.low, scale.deviation)
        bounds = np.array([scale.low, scale.high + HEADROOM * self._width])
        self._bounds = self._units(bounds).astype(np.float32)

        previous_rewards = np.where(data.begins, -np.inf, np.roll(data.rewards, 1))
        ranked = np.lexsort([rng.random(len(data)), -previous_rewards])
        self._priority = ranked[: math.ceil(BEST_FRACTION * len(data))]

        self._actor = Trainer(Training.random((self._size, *hidden, data.actions.shape[1]), rng))
        sizes = self._pairs.shape[1], *hidden, 1
        self._critics = [Trainer(Training.random(sizes, rng)) for _ in range(2)]
        self._jumped = (scale.is_penalty(data.rewards) | (data.terminated & cautious))[:, None]
        self._jumps = Jumps(sizes[0], rng) if self._jumped.any() else None
        self._updates = 0

    def update(self, rate: float) -> tuple[float, float]:
        """One batch. Returns its mean value and mean squared error, in units of one reward."""
        rows = self._rng.integers(len(self._pairs), size=BATCH)
        rows[::2] = self._priority[self._rng.integers(len(self._priority), size=BATCH // 2)]
        pairs, next_states = self._pairs[rows], self._next_states[rows]
        actions = np.tanh(self._actor.predict(next_states, target=True))
        next_pairs = np.hstack([next_states, self._noisy(actions)])
        values = np.minimum(*(critic.predict(next_pairs, target=True) for critic in self._critics))
        if self._jumps:
            values = self._jumps.values(next_pairs, values)
        targets = self._rewards[rows] + self._discounts[rows] * values.clip(*self._bounds)
        value = self._units.restore(targets.mean(dtype=np.float64))
        if self._jumps:
            self._jumps.learn(pairs, self._jumped[rows], targets, rate)
        if self._cautious:
            targets -= GAP_GAIN * self._action_gaps(pairs)
        for critic in self._critics:
            errors = (critic.forward(pairs) - targets) * ~self._jumped[rows]
            critic.backward(errors)
            critic.step(rate, TARGET_RATE)
        self._updates += 1
        turn, rest = divmod(self._updates, POLICY_DELAY)
        if not rest:
            self._update_actor(pairs, self._critics[turn % 2], rate)
        return float(value), float(np.square(errors).mean()) * self._scale.deviation**2

    def _noisy(self, actions: Array) -> Array:
        noise = TARGET_NOISE * self._rng.standard_normal(actions.shape, np.float32)
        return (actions + noise).clip(-1, 1)

    def _action_gaps(self, pairs: Array) -> Array:
        states, critic = pairs[:, : self._size], self._critics[self._updates // POLICY_DELAY % 2]
        own = np.hstack([states, np.tanh(self._actor.predict(states, target=True))])
        return np.maximum(critic.predict(own, target=True) - critic.predict(pairs, target=True), 0)

    def _update_actor(self, pairs: Array, critic: Trainer, rate: float) -> None:
        states, taken = pairs[:, : self._size].copy(), pairs[:, self._size :]
        outputs = self._actor.forward(states)
        actions = np.tanh(outputs)
        values = critic.forward(np.hstack([states, actions]))
        gradients = critic.input_gradient(np.ones_like(values))
        if self._jumps:  # the noise keeps the policy a little way from the edge
            near = np.hstack([states, self._noisy(actions)])
            gradients = self._jumps.gradient(near, values, gradients)
        gradients = gradients[:, self._size :]
        gradients /= np.abs(gradients).mean() + 1e-12
        gradients += CLONING * (taken - actions)
        self._actor.backward(SATURATION_COST * outputs - gradients * (1 - actions * actions))
        self._actor.step(rate, TARGET_RATE)

    def policy(self) -> Policy:
        network = self._actor.saved().target.with_scaler(self._scaler)
        return ActorPolicy(self._spaces, network, snap=SNAP)

    def has_diverged(self, estimated_value: float, td_error: float) -> bool:
        """Whether no policy could have this mean value, or the error exceeds all the targets."""
        largest = 2 * self._width + self._scale.deviation * float(np.abs(self._rewards).max())
        is_possible = estimated_value <= self._scale.high + OVERSHOOT * self._width
        return not (is_possible and td_error <= largest / (1 - GAP_GAIN))
