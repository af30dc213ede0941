"""From trained torch layers to the NumPy network that a policy carries."""

from torch import nn

from distcov.errors import InputError
from distcov.policies import Mlp
from distcov.policies.network import ACTIVATIONS


def to_mlp(*modules: nn.Module) -> Mlp:
    """A copy of `modules`, applied one after another, which hold dense layers and activations."""
    weights, biases, activations = [], [], []
    for layer in (layer for module in modules for layer in module.modules()):
        name = type(layer).__name__.lower()
        if isinstance(layer, nn.Linear):
            weight = layer.weight.detach().cpu()
            bias = (
                weight.new_zeros(len(weight)) if layer.bias is None else layer.bias.detach().cpu()
            )
            weights.append(weight.numpy().T.copy())
            biases.append(bias.numpy().copy())
            activations.append("linear")
        elif name in ACTIVATIONS:
            activations[-1] = name
        elif not any(layer.children()):
            raise InputError(
                f"a cover cannot hold a network with a {type(layer).__name__} layer. "
                f"Use dense layers with one of these activations: {', '.join(ACTIVATIONS)}."
            )
    return Mlp(tuple(weights), tuple(biases), tuple(activations))
