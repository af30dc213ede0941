"""Double Q-learning (van Hasselt et al., 2016), with a head for each reward.

A head's value is Q(s, a) = V(s) + A(s) · c(a), where c is one-hot for a finite action and is the
action itself for a continuous one. The best action then has a closed form, so there is no actor,
and every head learns from every transition (compare decoupled Q-learning, Seyde et al., 2023).
For actions in parts, c joins the one-hots of the parts, and each part is maximised by itself.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distcov.arrays import Array
from distcov.networks.torch_form import to_array, to_tensor
from distcov.networks.training import Trainer
from distcov.planners.off_policy.learner import OffPolicyLearner
from distcov.planners.off_policy.replay import Batch
from distcov.spaces import Actions


@dataclass
class DoubleQ(OffPolicyLearner):
    critic: Trainer
    """Its outputs are (1 + actions.width, heads): V, then A in units of `advantage_scale`."""
    actions: Actions
    advantage_scale: float = 1.0
    logits: bool = False

    @torch.no_grad()
    def values(self, inputs: Array, legal: Array | None) -> Tensor:
        """The target network's value of the action that the online network finds best."""
        states = to_tensor(inputs)
        advantages = to_array(self._by_head(self.critic.network(states))[:, 1:])
        best = to_tensor(self._best(advantages, legal))
        return self.value_of(self._q(self.critic.target(states), best))

    def regress(self, batch: Batch, targets: Tensor, rate: float) -> Tensor:
        taken = to_tensor(batch.actions).float()[:, :, None]
        outputs = self._q(self.critic.network(to_tensor(batch.inputs)), taken)
        self.critic.step(self.loss(outputs, targets), rate)
        return self.value_of(outputs) - targets

    def _q(self, outputs: Tensor, codes: Tensor) -> Tensor:
        """(n, heads): V + A · c, for `codes` of shape (n, width, heads or 1)."""
        value, advantages = self._by_head(outputs).split([1, self.actions.width], dim=1)
        return value.squeeze(1) + self.advantage_scale * (advantages * codes).sum(dim=1)

    def _best(self, advantages: Array, legal: Array | None) -> Array:
        """(n, width, heads): c(a) of each head's best legal action."""
        if self.actions.continuous:
            return np.sign(advantages)
        if legal is not None:
            advantages = np.where(legal[:, :, None], advantages, -np.inf)
        choices, codes = self.actions.choices, np.zeros_like(advantages)
        np.put_along_axis(codes, choices.best(advantages) + choices.starts[:, None], 1, axis=1)
        return codes

    def _by_head(self, outputs: Tensor) -> Tensor:
        return outputs.view(len(outputs), 1 + self.actions.width, -1)
