"""Conversion between `Mlp` and torch modules."""

from collections.abc import Sequence

import torch
from torch import nn

from distcov.errors import InputError
from distcov.networks.mlp import ACTIVATIONS, Mlp
from distcov.seeds import Seed

MODULES = {"tanh": nn.Tanh, "relu": nn.ReLU, "silu": nn.SiLU}


def to_mlp(*modules: nn.Module) -> Mlp:
    """Copy the dense layers and activations of `modules`, in order, into one `Mlp`."""
    weights, biases, activations = [], [], []
    for layer in (layer for module in modules for layer in module.modules()):
        name = type(layer).__name__.lower()
        if isinstance(layer, nn.Linear):
            bias = layer.weight.new_zeros(len(layer.weight)) if layer.bias is None else layer.bias
            weights.append(layer.weight.numpy(force=True).T.copy())
            biases.append(bias.numpy(force=True).copy())
            activations.append("linear")
        elif name in ACTIVATIONS:
            activations[-1] = name
        elif not any(layer.children()):
            raise InputError(
                f"a cover cannot hold a network with a {type(layer).__name__} layer. "
                f"Use dense layers with one of these activations: {', '.join(ACTIVATIONS)}."
            )
    return Mlp(tuple(weights), tuple(biases), tuple(activations))


def build_mlp(
    sizes: Sequence[int], seed: Seed, activation: type[nn.Module] = nn.ReLU
) -> nn.Sequential:
    """The torch form of a new `Mlp`."""
    return to_torch(Mlp.random(sizes, seed.rng()), activation)


def to_torch(network: Mlp, activation: type[nn.Module] | None = None) -> nn.Sequential:
    """A copy of `network` to train. `activation` replaces that of its hidden layers."""
    layers = list[nn.Module]()
    for weight, bias, name in zip(
        network.weights, network.biases, network.activations, strict=True
    ):
        layer = nn.Linear(len(weight), len(bias), device="meta")  # "meta" skips the random init
        layer.weight = nn.Parameter(torch.tensor(weight.T.copy()))
        layer.bias = nn.Parameter(torch.tensor(bias))
        layers += [layer] if name == "linear" else [layer, (activation or MODULES[name])()]
    return nn.Sequential(*layers)
