"""Advantage-weighted regression (Peng et al., 2019), for a policy with memory.

In a level never seen, the value of an action that the data lacks is a guess. So the policy only
clones the data's own actions, each weighted by how much better it did than was expected.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from distcov.algorithms.marginals.awr_replay import Replay
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.marginal_counts import MarginalCounts
from distcov.networks.trainer import Trainer, Training
from distcov.planners.stages import Stage, in_stages
from distcov.planners.td3 import BATCH, TARGET_RATE
from distcov.policies.recall import RecallPolicy, ValueInputs
from distcov.seeds import Seed

EXPECTILE = 0.9
"""Near 1, values are those of the best actions in the data, as in implicit Q-learning. With targets
of one step, that joins parts of episodes into a behaviour that none of them had."""
ROWS_PER_UPDATE, UPDATES = 50, (1000, 6000)
"""More updates on little data would learn its levels by heart."""
MOST_WEIGHT = 10
SHARPENING = 3
"""The factor on the logits of the result. A greedy policy could repeat a mistake for ever."""
GUIDANCE = 5
"""A weighted mean of continuous actions never reaches a bound. So the network also learns their
plain mean, and the result lies this many times as far from that."""


def offline_awr(
    parts: Callable[[], Iterable[Dataset]],
    seed: Seed,
    *,
    updates: int | None,
    hidden: Sequence[int],
    discount: float,
    learning_rate: float,
) -> Iterator[Stage]:
    """The stages of learning the data's rewards. The last one has the result."""
    rng = seed.rng()
    inputs = MarginalCounts.of_data(next(iter(parts())).spaces, parts).inputs
    replay = Replay.of_parts(parts, inputs, discount, rng)
    learner = _Awr(replay, inputs, hidden, discount, rng)
    updates = updates or int(np.clip(len(replay.rows) // ROWS_PER_UPDATE, *UPDATES))
    return in_stages(learner.update, learner.policy, updates, learning_rate)


class _Awr:
    """One network gives the policy's outputs and then the value, in units of the largest return."""

    def __init__(
        self,
        replay: Replay,
        inputs: ValueInputs,
        hidden: Sequence[int],
        discount: float,
        rng: np.random.Generator,
    ) -> None:
        self._replay, self._inputs, self._discount, self._rng = replay, inputs, discount, rng
        self._steps = np.flatnonzero(~replay.last)
        self._unit = float(np.abs(replay.returns).max()) or 1.0
        returns = replay.returns[self._steps] / self._unit
        self._priority = np.sqrt(returns - returns.min() + 1e-12).cumsum()
        actions = inputs.spaces.actions
        sizes = inputs.size, *hidden, (1 + actions.continuous) * actions.width + 1
        network = Training.random(sizes, rng).network
        if not replay.recall.any():  # the policy's own recall must then change nothing
            network.weights[0][len(inputs.centre) :][: replay.recall.shape[1]] = 0
        self._network = Trainer(Training.of(network))

    def update(self, rate: float) -> tuple[float, float]:
        """One batch. Returns its mean value, and its mean squared advantage."""
        replay, here = self._replay, self._sample()
        there, discount = here + 1, self._discount
        later = self._network.predict(replay.inputs(there, self._inputs), target=True)[:, -1]
        earned, usual = replay.rewards[here] / self._unit, ~replay.penalised[here]
        outputs = self._network.forward(replay.inputs(here, self._inputs))
        advantages = earned + discount * later * ~replay.terminal[there] - outputs[:, -1]
        spread = np.sqrt(np.square(advantages[usual]).sum() / max(usual.sum(), 1)) + 1e-8

        weights = np.exp(np.clip(advantages / spread, -60, np.log(MOST_WEIGHT)))
        advantages[~usual] = advantages[~usual].clip(-spread, spread)
        errors = np.empty_like(outputs)
        errors[:, :-1] = self._cloning_gradient(outputs[:, :-1], here)
        errors[:, : self._inputs.spaces.actions.width] *= (weights / weights.mean())[:, None]
        errors[:, -1] = -np.where(advantages > 0, EXPECTILE, 1 - EXPECTILE) * advantages / spread
        self._network.backward(errors)
        self._network.step(rate, TARGET_RATE)
        return self._unit * float(outputs[:, -1].mean()), (self._unit * spread) ** 2

    def policy(self) -> RecallPolicy:
        spaces, network = self._inputs.spaces, self._network.saved().target
        if not spaces.actions.continuous:
            network = network.with_outputs(lambda outputs: SHARPENING * outputs[..., :-1])
            return RecallPolicy(spaces, self._inputs, network)
        size = spaces.actions.size
        network = network.with_outputs(
            lambda last: GUIDANCE * last[..., :size] + (1 - GUIDANCE) * last[..., size:-1]
        )
        return RecallPolicy(spaces, self._inputs, network, "actor")

    def _sample(self) -> Array:
        """Half of a batch favours the steps before high returns, which may be rare."""
        picks = self._rng.integers(len(self._steps), size=BATCH)
        picks[::2] = self._priority.searchsorted(self._rng.random(BATCH // 2) * self._priority[-1])
        return self._steps[picks]

    def _cloning_gradient(self, outputs: Array, frames: Array) -> Array:
        """Of the cross-entropy with the data's actions, or for continuous ones the square error."""
        spaces, taken = self._inputs.spaces, self._replay.actions[frames]
        if spaces.actions.continuous:
            return np.tanh(outputs) - np.tile(taken, 2)
        logits = outputs - outputs.max(axis=1, keepdims=True)
        weights = np.exp(logits.clip(min=-60)) * spaces.legal(self._replay.rows[frames])
        return spaces.actions.choices.shares(weights) - taken
