"""`distcov.networks.kernels` in torch, for a `Trainer` on a device that NumPy cannot reach."""

from torch import Tensor

from distcov.networks.mlp import NORM_EPSILON


def activate(sums: Tensor, bias: Tensor, normalise: bool, outputs: Tensor, gains: Tensor) -> None:
    sums += bias
    if normalise:
        sums -= sums.mean(1, keepdim=True)
        gains.copy_((sums.square().mean(1) + NORM_EPSILON).rsqrt())
        sums *= gains[:, None]
    outputs.copy_(sums.relu())


def activate_back(errors: Tensor, sums: Tensor, normalise: bool, gains: Tensor) -> None:
    errors *= sums > 0
    if normalise:
        errors -= errors.mean(1, keepdim=True) + (errors * sums).mean(1, keepdim=True) * sums
        errors *= gains[:, None]


def adam(state: Tensor, gradient: Tensor, step: int, learning_rate: float, tracking: float) -> None:
    parameters, target, mean, square = state
    mean.lerp_(gradient, 0.1)
    square.lerp_(gradient.square(), 0.001)
    size = (square / (1 - 0.999**step)).sqrt() + 1e-8
    parameters.addcdiv_(mean, size, value=-learning_rate / (1 - 0.9**step))
    target.lerp_(parameters, tracking)
