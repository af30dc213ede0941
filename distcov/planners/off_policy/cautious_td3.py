"""TD3 for a fixed dataset, with three guards against values that the data does not support.

1. Values are clipped to the range that the rewards allow.
2. Advantage learning (Bellemare et al., 2016) widens the gaps between actions, and lowers the
   values of those that the data lacks.
3. Values jump at an *event*: a termination or a penalty. A critic that has to fit the jump blurs
   it, and its errors there drown the small differences elsewhere. So Q = (1 − p) C + p J. The
   critics learn C, the value with no event. A small network learns the probability p of an event,
   and the value J if there is one.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from distcov.arrays import Array
from distcov.networks.torch_form import to_tensor
from distcov.networks.training import Trainer
from distcov.planners.off_policy.replay import Batch
from distcov.planners.off_policy.td3 import Td3, of_pairs

EVENT_RATE_FACTOR = 3
"""On the critics' learning rate. A sharp edge needs large weights."""
PRIOR_LOGIT = -4.0


@dataclass(kw_only=True)
class CautiousTd3(Td3):
    bounds: tuple[float, float]
    gap_gain: float
    """α of advantage learning."""
    is_event: Array
    """(rows, 1), for each row of the data."""
    event_model: Trainer | None
    """From a state and an action to the logit of p, and J. None if no row is an event."""

    def target_q(self, states: Tensor, actions: Tensor) -> Tensor:
        values = super().target_q(states, actions)
        if self.event_model:
            logit, event_value = _predict(self.event_model, states, actions)
            values = values.lerp(event_value, logit.sigmoid())
        return values.clamp(*self.bounds)

    def update_critics(self, batch: Batch, targets: Tensor, rate: float) -> Tensor:
        states, taken = to_tensor(batch.inputs), to_tensor(batch.actions)
        events = to_tensor(self.is_event[batch.rows])
        if self.event_model:
            logit, event_value = _predict(self.event_model, states, taken)
            loss = binary_cross_entropy_with_logits(logit, events.float(), reduction="sum")
            loss += (events * (event_value - targets)).square().sum() / 2
            self.event_model.step(loss, EVENT_RATE_FACTOR * rate)
        if self.gap_gain:
            targets = targets - self.gap_gain * self._action_gaps(states, taken)
        for critic in self.critics:
            errors = ~events * (of_pairs(critic.network, states, taken) - targets)
            critic.step(errors.square().sum(), rate)
        return errors.detach()

    def actor_objective(self, states: Tensor, actions: Tensor) -> Tensor:
        """A surrogate with the gradient (1 − p) ∇C + p ∇J + (J − C) ∇p, which is that of Q.

        Q is flat beyond a cliff, where an actor would stay. So where J < C, −log(1 − p) stands in
        for the last p. Noise on the action keeps the policy a little way from the edge.
        """
        usual_value = super().actor_objective(states, actions)
        if not self.event_model:
            return usual_value
        nearby = actions + (self.noisy(actions) - actions).detach()
        logit, event_value = _predict(self.event_model, states, nearby)
        gain = (event_value - usual_value).detach()
        risk = torch.where(gain < 0, softplus(logit), logit.sigmoid())
        return usual_value.lerp(event_value, logit.detach().sigmoid()) + gain * risk

    @torch.no_grad()
    def _action_gaps(self, states: Tensor, taken: Tensor) -> Tensor:
        """max(Q(s, π(s)) − Q(s, a), 0), by the target networks."""
        critic, own = self.leading_critic.target, self.actor.target(states).tanh()
        return (of_pairs(critic, states, own) - of_pairs(critic, states, taken)).relu()


def _predict(event_model: Trainer, states: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
    logit, value = of_pairs(event_model.network, states, actions).split(1, dim=1)
    return logit + PRIOR_LOGIT, value
