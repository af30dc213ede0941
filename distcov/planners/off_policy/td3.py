"""TD3 (Fujimoto et al., 2018), for continuous actions in [-1, 1]."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from torch import Tensor, nn

from distcov.arrays import Array
from distcov.networks.torch_form import to_tensor
from distcov.networks.training import Trainer
from distcov.planners.off_policy.learner import OffPolicyLearner
from distcov.planners.off_policy.replay import Batch

POLICY_DELAY = 2
"""The critics' gradient steps for each of the actor's."""


@dataclass(kw_only=True)
class Td3(OffPolicyLearner):
    actor: Trainer
    """It gives the action before tanh."""
    critics: Sequence[Trainer]
    rng: np.random.Generator
    noise: float
    """The standard deviation of the noise on the target's action."""
    saturation_cost: float
    """On the actor's outputs before tanh, whose gradient would otherwise vanish at the bounds."""
    cloning: float = 0.0
    """The pull toward the data's action (TD3+BC). Like `saturation_cost`, it is in units of the
    critic's mean gradient."""
    actor_stride: int = 1
    """The actor learns from one in this many rows of a batch."""
    logits: bool = False
    updates: int = 0

    @torch.no_grad()
    def values(self, inputs: Array, legal: Array | None = None) -> Tensor:
        states = to_tensor(inputs)
        return self.target_q(states, self.noisy(self.actor.target(states).tanh()))

    def target_q(self, states: Tensor, actions: Tensor) -> Tensor:
        """The lowest of the target critics' values."""
        outputs = (of_pairs(critic.target, states, actions) for critic in self.critics)
        return self.value_of(reduce(torch.minimum, outputs))

    def regress(self, batch: Batch, targets: Tensor, rate: float) -> Tensor:
        errors = self.update_critics(batch, targets, rate)
        self.updates += 1
        if self.updates % POLICY_DELAY == 0:
            self.update_actor(batch, rate)
        return errors

    def update_critics(self, batch: Batch, targets: Tensor, rate: float) -> Tensor:
        states, taken = to_tensor(batch.inputs), to_tensor(batch.actions)
        for critic in self.critics:
            outputs = of_pairs(critic.network, states, taken)
            critic.step(self.loss(outputs, targets), rate)
        return self.value_of(outputs) - targets

    def update_actor(self, batch: Batch, rate: float) -> None:
        """The deterministic policy gradient, with ∂Q/∂a scaled to a mean size of 1."""
        rows = slice(None, None, self.actor_stride)
        states, taken = to_tensor(batch.inputs[rows]), to_tensor(batch.actions[rows])
        outputs = self.actor.network(states)
        actions = outputs.tanh()
        [slopes] = torch.autograd.grad(self.actor_objective(states, actions).sum(), actions)
        slopes = slopes / (slopes.abs().mean() + 1e-12)
        costs = self.saturation_cost * outputs.square() + self.cloning * (actions - taken).square()
        self.actor.step((costs / 2 - slopes * actions).sum(), rate)

    def actor_objective(self, states: Tensor, actions: Tensor) -> Tensor:
        return of_pairs(self.leading_critic.network, states, actions)

    @property
    def leading_critic(self) -> Trainer:
        """The critics take turns at leading the actor."""
        return self.critics[self.updates // POLICY_DELAY % len(self.critics)]

    def noisy(self, actions: Tensor) -> Tensor:
        noise = to_tensor(self.rng.standard_normal(actions.shape, np.float32))
        return actions.add(noise, alpha=self.noise).clamp(-1, 1)


def of_pairs(network: nn.Module, states: Tensor, actions: Tensor) -> Tensor:
    return network(torch.cat([states, actions], dim=1))
