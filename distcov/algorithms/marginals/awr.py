"""Advantage-weighted regression (Peng et al., 2019), for a policy with memory.

In a level never seen, the value of an action that the data lacks is a guess. So the policy only
clones the data's own actions, each weighted by how much better it did than was expected.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from torch import Tensor
from torch.nn.functional import softplus

from distcov.algorithms.marginals.awr_replay import RecallReplay
from distcov.arrays import Array
from distcov.data.parts import Parts
from distcov.models.marginal_counts import MarginalCounts
from distcov.networks.mlp import TrainingState
from distcov.networks.torch_form import to_tensor
from distcov.networks.training import Trainer
from distcov.planners.off_policy.replay import Priorities
from distcov.planners.stages import LearningStage, in_stages
from distcov.policies.recall import RecallPolicy, ValueInputs
from distcov.seeds import Seed

BATCH = 256
EXPECTILE = 0.9
"""Near 1, values are those of the best actions in the data, as in implicit Q-learning. With targets
of one step, that joins parts of episodes into a behaviour that none of them had."""
ROWS_PER_UPDATE, UPDATES = 50, (1000, 6000)
"""More updates on little data would learn its levels by heart."""
MAX_WEIGHT = 10
SHARPENING = 3
"""The factor on the logits of the result. A greedy policy could repeat a mistake for ever."""
GUIDANCE = 5
"""A weighted mean of continuous actions never reaches a bound. So the network also learns their
plain mean, and the result lies this many times as far from that."""


def offline_awr(
    parts: Parts,
    seed: Seed,
    *,
    updates: int | None,
    hidden: Sequence[int],
    discount: float,
    learning_rate: float,
) -> Iterator[LearningStage]:
    """The stages of learning the data's rewards. The last one has the result."""
    rng = seed.rng()
    inputs = MarginalCounts.of_data(next(iter(parts())).spaces, parts).inputs
    replay = RecallReplay.of_parts(parts, inputs, discount, rng)
    learner = _Awr(replay, inputs, hidden, discount, rng)
    updates = updates or int(np.clip(len(replay.rows) // ROWS_PER_UPDATE, *UPDATES))
    return in_stages(learner.update, learner.policy, updates, learning_rate)


class _Awr:
    """One network gives the policy's outputs and then the value, in units of the largest return."""

    def __init__(
        self,
        replay: RecallReplay,
        inputs: ValueInputs,
        hidden: Sequence[int],
        discount: float,
        rng: np.random.Generator,
    ) -> None:
        self._replay, self._inputs, self._discount, self._rng = replay, inputs, discount, rng
        self._steps = np.flatnonzero(~replay.last)
        self._unit = float(np.abs(replay.returns).max()) or 1.0
        returns = replay.returns[self._steps] / self._unit
        # Half of a batch favours the steps before high returns, which may be rare.
        self._priorities = Priorities(np.sqrt(returns - returns.min() + 1e-12), share=0.5)
        actions = inputs.spaces.actions
        sizes = inputs.size, *hidden, (1 + actions.continuous) * actions.width + 1
        network = TrainingState.random(sizes, rng).network
        if not replay.recall.any():  # the policy's own recall must then change nothing
            network.weights[0][len(inputs.centre) :][: replay.recall.shape[1]] = 0
        self._trainer = Trainer(TrainingState(network, network))

    def update(self, rate: float) -> tuple[float, float]:
        """One batch. Returns its mean value, and its mean squared advantage."""
        replay, trainer = self._replay, self._trainer
        here = self._steps[self._priorities.draw(BATCH, self._rng)]
        next_values = trainer.target(to_tensor(replay.inputs(here + 1, self._inputs)))[:, -1]
        rewards = to_tensor(replay.rewards[here] / self._unit).float()
        targets = rewards + self._discount * next_values * to_tensor(~replay.terminal[here + 1])
        outputs = trainer.network(to_tensor(replay.inputs(here, self._inputs)))
        values = outputs[:, -1]

        # Advantages are in units of their root mean square, which penalties have no part in.
        advantages, usual = targets - values.detach(), to_tensor(~replay.penalised[here])
        spread = ((usual * advantages).square().sum() / usual.sum().clamp(min=1)).sqrt() + 1e-8
        advantages /= spread
        weights = advantages.clamp(-60, math.log(MAX_WEIGHT)).exp()
        cloning_loss = self._cloning_loss(outputs[:, :-1], here, weights / weights.mean())

        # Expectile regression, toward targets that a penalty moves by at most one unit.
        targets = values.detach() + spread * advantages.where(usual, advantages.clamp(-1, 1))
        asymmetry = (EXPECTILE - (advantages <= 0).float()).abs()
        value_loss = (asymmetry * (targets - values).square()).sum() / (2 * spread)
        trainer.step(cloning_loss + value_loss, rate)
        return self._unit * float(values.detach().mean()), (self._unit * float(spread)) ** 2

    def policy(self) -> RecallPolicy:
        spaces, network = self._inputs.spaces, self._trainer.saved().target
        if not spaces.actions.continuous:
            network = network.with_outputs(lambda outputs: SHARPENING * outputs[..., :-1])
            return RecallPolicy(spaces, self._inputs, network)
        size = spaces.actions.size
        network = network.with_outputs(
            lambda last: GUIDANCE * last[..., :size] + (1 - GUIDANCE) * last[..., size:-1]
        )
        return RecallPolicy(spaces, self._inputs, network, "actor")

    def _cloning_loss(self, outputs: Tensor, frames: Array, weights: Tensor) -> Tensor:
        """The weighted cross-entropy with the data's actions."""
        spaces, taken = self._inputs.spaces, to_tensor(self._replay.actions[frames]).float()
        if spaces.actions.continuous:
            # log(2 cosh z) − a z is least where tanh z is the mean action.
            weighted, plain = (
                (softplus(2 * z) - (1 + taken) * z).sum(dim=1) for z in outputs.chunk(2, dim=1)
            )
            return weights @ weighted + plain.sum()
        legal = to_tensor(spaces.legal(self._replay.rows[frames]))
        parts = outputs.where(legal, -math.inf).split(spaces.actions.choices.sizes, dim=1)
        normaliser = sum(part.logsumexp(dim=1) for part in parts)
        return weights @ (normaliser - (taken * outputs).sum(dim=1))
