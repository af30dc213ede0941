"""What TD3 and double Q-learning share: regression on the target r + γ V(s′)."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from distcov.arrays import Array
from distcov.networks.torch_form import to_tensor
from distcov.planners.off_policy.replay import Batch


class OffPolicyLearner(ABC):
    logits: bool
    """Whether values lie in [0, 1], and networks give their logits and learn by cross-entropy.
    Such values cannot diverge, and small ones keep their precision."""

    @abstractmethod
    def values(self, inputs: Array, legal: Array | None) -> Tensor:
        """(n, heads): V(s) by the target networks, with no gradient."""

    @abstractmethod
    def regress(self, batch: Batch, targets: Tensor, rate: float) -> Tensor:
        """Move Q(s, a) toward `targets` by one gradient step. Returns its errors."""

    def update(self, batch: Batch, rate: float) -> tuple[float, float]:
        """Learn from one batch. Returns its mean target and its mean squared error."""
        next_values = self.values(batch.next_inputs, batch.next_legal)
        targets = to_tensor(batch.rewards) + to_tensor(batch.discounts) * next_values
        errors = self.regress(batch, targets, rate)
        return float(targets.mean()), float(errors.square().mean())

    def value_of(self, outputs: Tensor) -> Tensor:
        return torch.sigmoid(outputs.detach()) if self.logits else outputs.detach()

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        loss = binary_cross_entropy_with_logits if self.logits else mse_loss
        return loss(outputs, targets, reduction="sum")
