"""The losses of an embedding z, and its gradient steps in torch.

Both main losses are InfoNCE (van den Oord, Li and Vinyals, 2018), with the rest of the batch as
negative samples.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from distcov.models.embedding.control import POINT_SCALE, effects
from distcov.models.embedding.pairs import Pairs
from distcov.networks import Mlp
from distcov.networks.conv import ConvNet
from distcov.networks.torch_form import TorchConvNet, to_mlp, to_torch, torch_device
from distcov.progress import tracked
from distcov.seeds import Seed
from distcov.spaces.images import Shrunk

BATCH = 128
LEARNING_RATE = 2e-3


def temporal_loss(here: Tensor, there: Tensor) -> Tensor:
    """InfoNCE on z′, with the logits −‖z − z′‖². It penalises encoding uncorrelated noise."""
    logits = 2 * here @ there.T - here.square().sum(1)[:, None] - there.square().sum(1)
    return (_diagonal_loss(logits) + _diagonal_loss(logits.T)) / 2


def inverse_loss(inverse: nn.Module, here: Tensor, there: Tensor, actions: Tensor) -> Tensor:
    """InfoNCE on the action, given z and z′. It keeps the agent in z, whatever else moves.

    The logits are linear in an action's features and their squares: a softmax or a Gaussian.
    """
    guesses = inverse(torch.cat([there - here, POINT_SCALE * here], dim=1))
    return _diagonal_loss(guesses @ torch.cat([actions, actions.square()], dim=1).T)


def forward_loss(forward: nn.Module, here: Tensor, there: Tensor, actions: Tensor) -> Tensor:
    """Predict the move z′ − z, without the action and with it. This does not train z."""
    moves = (there - here).detach()
    blind, informed = effects(forward, here.detach(), actions)
    return ((moves - blind).square() + (moves - informed).square()).sum(1).mean()


def train(
    network: ConvNet, heads: tuple[Mlp, Mlp], pairs: Pairs, updates: int, seed: Seed, device: str
) -> tuple[ConvNet, tuple[Mlp, Mlp]]:
    place = torch_device(device)
    encoder, (inverse, forward) = TorchConvNet(network), map(to_torch, heads)
    modules = nn.ModuleList([encoder, inverse, forward]).to(place)
    optimizer = torch.optim.Adam(modules.parameters(), LEARNING_RATE, fused=True)
    batches = seed.rng().choice(len(pairs), (updates, BATCH), p=pairs.weights)
    for update, rows in enumerate(tracked(batches, "encoder update")):
        # Warm up, since Adam starts anew. Decay at the end, so that the distances settle.
        rate = min(1, (update + 1) / 20, 2 * (1 - update / updates))
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * rate
        both = Shrunk.join([pairs.before.take(rows), pairs.after.take(rows)])
        here, there = encoder(both).split(BATCH)
        actions = torch.from_numpy(pairs.actions[rows]).to(place)
        loss = (
            temporal_loss(here, there)
            + inverse_loss(inverse, here, there, actions)
            + forward_loss(forward, here, there, actions)
        )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return encoder.saved(), (to_mlp(inverse), to_mlp(forward))


def _diagonal_loss(logits: Tensor) -> Tensor:
    return cross_entropy(logits, torch.arange(len(logits), device=logits.device))
