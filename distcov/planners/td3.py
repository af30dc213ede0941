"""Offline TD3, for continuous actions: its units, its batches, and what it does on divergence.

Exploratory data covers the actions well, so the policy is tied to them only lightly.
Nothing is chosen on the environment. The learning rate falls to almost zero over a fixed number of
updates, and the result is the actor's moving average at the end.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distcov.data import Dataset
from distcov.errors import DivergedError
from distcov.models.reward_scale import RewardScale
from distcov.networks.mlp import TrainingState
from distcov.networks.training import Trainer
from distcov.planners.off_policy.cautious_td3 import CautiousTd3
from distcov.planners.off_policy.replay import Batch, Priorities, ReplayBuffer, highest
from distcov.planners.stages import LearningStage, in_stages
from distcov.policies import ActorPolicy, Policy
from distcov.policies.actors import SNAP
from distcov.seeds import Seed
from distcov.spaces import Scaler

log = logging.getLogger(__name__)

BATCH, EVENT_HIDDEN = 256, (64, 64)
TARGET_NOISE, SATURATION_COST, CLONING, GAP_GAIN = 0.2, 1e-3, 0.25, 0.7
"""See the fields of `Td3` and `CautiousTd3`."""
BEST_FRACTION = 0.1
"""Half of each batch is from this fraction of the data: the steps after the highest rewards.
A step's own reward plays no part, since that would favour its lucky outcomes."""
HEADROOM, OVERSHOOT = 0.25, 0.1
"""In ranges of the reward, above its highest. A value is cut off at the first, since the best state
may lie beyond the data. A mean value above the second shows that learning has diverged."""
ATTEMPTS, SHORTENING = 3, 5
"""After a divergence, the next attempt looks ahead this many times fewer steps. It is cautious: it
uses advantage learning, and treats terminations as events, as it always does penalties. Where an
agent can fall, the first attempt is cautious too."""


def offline_td3(
    data: Dataset,
    seed: Seed,
    *,
    updates: int,
    hidden: Sequence[int],
    discount: float,
    learning_rate: float,
) -> Iterator[LearningStage]:
    """The stages of learning. The last one has the result."""
    scale, rng, spent = RewardScale.of([data]), seed.rng(), 0
    for attempt in range(ATTEMPTS):
        cautious = attempt > 0 or scale.can_fall
        learner = OfflineTd3(data, scale, hidden, discount, rng, cautious)
        steps = 1 / (1 - discount)
        for stage in in_stages(learner.update, learner.policy, updates, learning_rate):
            if learner.has_diverged(**stage.metrics):
                break
            returns = {name: steps * mean for name, mean in stage.metrics.items()}
            yield LearningStage(spent + stage.updates, spent + updates, stage.policy, returns)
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


class OfflineTd3:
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
        self._scaler = Scaler.by_column(observations.features(data.observations))

        # An episode that has ended earns 0 at every later step.
        self._scale, units = scale, Scaler(np.array(scale.mean), scale.deviation)
        paid = scale.floored(data.rewards, data.actions)
        rewards = units((1 - discount) * paid + discount * scale.mean * ~data.terminated)
        self._width = max(scale.high - scale.low, scale.deviation)
        self._largest_error = 2 * self._width + scale.deviation * float(np.abs(rewards).max())
        low, high = units(np.array([scale.low, scale.high + HEADROOM * self._width]))

        previous_rewards = np.where(data.begins, -np.inf, np.roll(data.rewards, 1))
        self._replay = ReplayBuffer(
            Batch.of(
                data, lambda rows: self._scaler(observations.features(rows)), rewards, discount
            ),
            Priorities(highest(previous_rewards, BEST_FRACTION, rng), share=0.5),
        )

        def network(*sizes: int) -> Trainer:
            return Trainer(TrainingState.random(sizes, rng))

        states, actions = len(self._scaler.mean), data.spaces.actions.size
        is_event = scale.is_penalty(data.rewards) | (data.terminated & cautious)
        self._learner = CautiousTd3(
            actor=network(states, *hidden, actions),
            critics=[network(states + actions, *hidden, 1) for _ in range(2)],
            event_model=network(states + actions, *EVENT_HIDDEN, 2) if is_event.any() else None,
            is_event=is_event[:, None],
            rng=rng,
            noise=TARGET_NOISE,
            saturation_cost=SATURATION_COST,
            cloning=CLONING,
            gap_gain=GAP_GAIN if cautious else 0.0,
            bounds=(low, high),
        )

    def update(self, rate: float) -> tuple[float, float]:
        """One batch. Returns its mean value and mean squared error, in units of one reward."""
        value, square = self._learner.update(self._replay.sample(BATCH, self._rng), rate)
        return self._scale.mean + self._scale.deviation * value, self._scale.deviation**2 * square

    def policy(self) -> Policy:
        network = self._learner.actor.saved().target.with_scaler(self._scaler)
        return ActorPolicy(self._spaces, network, snap=SNAP)

    def has_diverged(self, estimated_value: float, td_error: float) -> bool:
        """Whether no policy could have this mean value, or the error exceeds all the targets."""
        is_possible = estimated_value <= self._scale.high + OVERSHOOT * self._width
        return not (is_possible and td_error <= self._largest_error / (1 - GAP_GAIN))
