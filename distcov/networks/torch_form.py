"""Conversion between `Mlp` or `ConvNet` and torch modules on the training device."""

from collections.abc import Callable, Sequence

import torch
from torch import nn

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.networks.conv import STRIDE, ConvNet, Convolution
from distcov.networks.device import require_device, training_device
from distcov.networks.mlp import ACTIVATIONS, NORM_EPSILON, Mlp
from distcov.seeds import Seed
from distcov.spaces.images import Shrunk


class NormRelu(nn.Module):
    """Layer normalisation with no learned gain, then ReLU."""

    def __init__(self, width: int) -> None:
        super().__init__()
        # torch's CPU kernel takes a third less time if it is given a gain and a shift.
        self.gain, self.shift = nn.Buffer(torch.ones(width)), nn.Buffer(torch.zeros(width))

    def forward(self, sums: torch.Tensor) -> torch.Tensor:
        return torch.layer_norm(sums, sums.shape[-1:], self.gain, self.shift, NORM_EPSILON).relu_()


MODULES: dict[str, Callable[[int], nn.Module]] = {
    "tanh": lambda width: nn.Tanh(),
    "relu": lambda width: nn.ReLU(inplace=True),
    "silu": lambda width: nn.SiLU(),
    "norm_relu": NormRelu,
}


def to_tensor(array: Array) -> torch.Tensor:
    """On the training device. On the CPU it shares the array's memory."""
    return torch.from_numpy(array).to(training_device())


def to_array(tensor: torch.Tensor) -> Array:
    """A copy, from any device."""
    return tensor.numpy(force=True).copy()


def to_mlp(*modules: nn.Module) -> Mlp:
    """Copy the dense layers and activations of `modules`, in order, into one `Mlp`."""
    weights, biases, activations = [], [], []
    for layer in (layer for module in modules for layer in module.modules()):
        name = "norm_relu" if isinstance(layer, NormRelu) else type(layer).__name__.lower()
        if isinstance(layer, nn.Linear):
            bias = layer.weight.new_zeros(len(layer.weight)) if layer.bias is None else layer.bias
            weights.append(to_array(layer.weight.T))
            biases.append(to_array(bias))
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
        layers.append(layer)
        if name != "linear":
            layers.append(activation() if activation else MODULES[name](len(bias)))
    return nn.Sequential(*layers).to(training_device())


class TorchConvNet(nn.Module):
    """A copy of a `ConvNet` to train. It moves its inputs to its own device."""

    def __init__(self, network: ConvNet) -> None:
        super().__init__()
        self._layers, self.dense = network.convolutions, to_torch(network.dense)
        self.means, self.scales, self.kernels, self.biases = (
            nn.ParameterList(to_tensor(getattr(layer, name).copy()) for layer in self._layers)
            for name in ("mean", "scale", "kernels", "biases")
        )
        self.means.requires_grad_(False)
        self.scales.requires_grad_(False)

    def forward(self, shrunk: Shrunk) -> torch.Tensor:
        device, maps = self.means[0].device, []
        for image, mean, scale, kernels, biases in zip(
            shrunk.images, self.means, self.scales, self.kernels, self.biases, strict=True
        ):
            pixels = torch.from_numpy(image).to(device).float().sub_(mean).mul_(scale)
            maps.append(torch.conv2d(pixels, kernels, biases, STRIDE).relu_())
        others = torch.from_numpy(shrunk.others).to(device)
        return self.dense(torch.cat([*(each.flatten(1) for each in maps), others], dim=1))

    def saved(self) -> ConvNet:
        layers = tuple(
            Convolution(layer.mean, layer.scale, *map(to_array, trained))
            for layer, *trained in zip(self._layers, self.kernels, self.biases, strict=True)
        )
        return ConvNet(layers, to_mlp(self.dense))


def torch_device(name: str) -> torch.device:
    """The device of this name, if torch has it. For `cpu`, that of `training_on`."""
    require_device(name)
    return torch.device(training_device(name))
