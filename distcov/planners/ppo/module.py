"""PPO's actor and critic as an RLModule, in the torch form of `distcov.networks`."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete, flatdim
from ray.rllib.core.columns import Columns
from ray.rllib.core.distribution.torch.torch_distribution import (
    TorchDiagGaussian,
    TorchMultiCategorical,
)
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import nn

from distcov.networks import Mlp
from distcov.networks.torch_form import to_torch
from distcov.policies.network import LOG_DEVIATION_RANGE

PENALTIES = "illegal_action_penalties"
"""A column of a batch, which is added to the logits."""
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
"""Gauss-Hermite quadrature, for means under a Gaussian that need no random draws."""


class _Columnwise(nn.Sequential):
    """Computes on (units, rows), since torch is slower along a short last axis."""

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        units = rows.T
        for layer in self:
            if isinstance(layer, nn.Linear):
                units = torch.addmm(layer.bias[:, None], layer.weight, units)
            else:
                units = layer.forward(units)
        return units.T


class ColumnwiseCategorical:
    """What PPO's loss asks of a distribution over one set of actions.

    It computes on (actions, rows), for speed. It computes lazily, since the loss also builds one
    for the old policy and never reads it.
    """

    def __init__(self, logits: torch.Tensor) -> None:
        self._logits = logits

    @classmethod
    def from_logits(cls, logits: torch.Tensor) -> "ColumnwiseCategorical":
        return cls(logits)

    @cached_property
    def _log_probabilities(self) -> torch.Tensor:
        return self._logits.T.log_softmax(dim=0)

    def logp(self, actions: torch.Tensor) -> torch.Tensor:
        return self._log_probabilities.gather(0, actions[None])[0]

    def entropy(self) -> torch.Tensor:
        return -(self._log_probabilities.exp() * self._log_probabilities).sum(dim=0)


class PreSquashGaussian(TorchDiagGaussian):
    """The distribution of u, where the action is tanh u.

    The Jacobian of tanh cancels in PPO's ratio of densities, so `logp` is that of u. It does not
    cancel in the entropy: that of u would keep rising as actions pile up at their bounds.
    """

    def entropy(self) -> torch.Tensor:
        mean, deviation = self._dist.loc[..., None], self._dist.scale[..., None]
        size = (mean + deviation * mean.new_tensor(NODES)).abs()
        log_slope = 2 * (math.log(2) - size - nn.functional.softplus(-2 * size))
        weights = mean.new_tensor(NODE_WEIGHTS / NODE_WEIGHTS.sum())
        return super().entropy() + (log_slope @ weights).sum(-1)


class ActorCritic(TorchRLModule, ValueFunctionAPI):
    """Two networks. `model_config` gives their `hidden` widths and their `activation`, and says
    whether those layers are `shared`."""

    action_dist_cls: Any

    def setup(self) -> None:
        config, rng = self.model_config, np.random.default_rng(0)
        self._gaussian = isinstance(self.action_space, Box)
        if self._gaussian:
            self.action_dist_cls = PreSquashGaussian
        elif isinstance(self.action_space, Discrete):
            self.action_dist_cls = ColumnwiseCategorical
        else:
            sizes = self.action_space.nvec.tolist()
            self.action_dist_cls = TorchMultiCategorical.get_partial_dist_cls(input_lens=sizes)
        outputs = flatdim(self.action_space) * (2 if self._gaussian else 1)
        sizes = [self.observation_space.shape[0], *config["hidden"]]
        (*actor, policy_head), (*critic, value_head) = (
            to_torch(Mlp.random([*sizes, width], rng, config["activation"]))
            for width in (outputs, 1)
        )
        shared = config.get("shared", False)
        kind = nn.Sequential if config["activation"] == "norm_relu" else _Columnwise
        self.actor = kind(*actor, policy_head)
        self.critic = kind(*(actor if shared else critic), value_head)
        self._body = kind(*actor) if shared else None
        self.networks = (self.actor,) if shared else (self.actor, self.critic)
        """The networks that have a first layer of their own."""
        # Initialised and saved in the order of RLlib's default module: the bodies, then the heads.
        layers: tuple[Any, ...] = (*actor, *(() if shared else critic), policy_head, value_head)
        generator = torch.Generator().manual_seed(config.get("seed", 0))
        for layer in layers:
            for each in layer.parameters():  # torch's default, but not from its global generator
                bound = layer.in_features**-0.5
                each.data.copy_(
                    torch.empty(each.shape).uniform_(-bound, bound, generator=generator)
                )
        self.ordered = [parameter for layer in layers for parameter in layer.parameters()]

    def train(self, mode: bool = True) -> "ActorCritic":
        return self  # RLlib would tell each layer before every step, and none has modes

    def _forward(self, batch: dict[str, Any], **_: Any) -> dict[str, Any]:
        rows = batch[Columns.OBS]
        hidden = self._body(rows) if self._body else None
        outputs = self.actor(rows) if hidden is None else self.actor[-1](hidden)
        if PENALTIES in batch:
            outputs = outputs + batch[PENALTIES]
        if self._gaussian:
            means, log_deviations = outputs.chunk(2, dim=-1)
            outputs = torch.cat((means, log_deviations.clamp(*LOG_DEVIATION_RANGE)), dim=-1)
        return {Columns.ACTION_DIST_INPUTS: outputs, Columns.EMBEDDINGS: hidden}

    def compute_values(self, batch: dict[str, Any], embeddings: Any = None) -> torch.Tensor:
        if embeddings is not None:
            return self.critic[-1](embeddings).squeeze(-1)
        return self.critic(batch[Columns.OBS]).squeeze(-1)
