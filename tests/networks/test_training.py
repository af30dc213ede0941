import numpy as np
import torch

from distcov.networks.torch_form import build_mlp, to_mlp
from distcov.networks.training import Schedule, fit
from distcov.seeds import Seed


def fitted(inputs, targets, **schedule):
    network = build_mlp([inputs.shape[1], 32, 1], Seed(0))

    def loss(x, y):
        return (network(x)[:, 0] - y).square().mean()

    result = fit(network, loss, (inputs, targets), Schedule(**schedule), Seed(1))
    return to_mlp(network), result


def test_it_learns_a_function_the_same_way_twice_and_leaves_the_global_generator_alone():
    inputs = np.random.default_rng(0).uniform(-1, 1, (600, 2)).astype(np.float32)
    targets = np.abs(inputs[:, 0])
    before = torch.get_rng_state()
    (first, _), (second, _) = (fitted(inputs, targets, batch=128, steps=150) for _ in range(2))
    assert np.abs(first(inputs)[:, 0] - targets).mean() < 0.03
    assert np.array_equal(first(inputs), second(inputs))
    assert torch.equal(before, torch.get_rng_state())


def test_it_stops_before_it_has_memorised_noise():
    rng = np.random.default_rng(0)
    inputs, targets = (rng.standard_normal(shape, np.float32) for shape in ((200, 40), 200))
    _, result = fitted(inputs, targets)
    assert result.steps <= 100
    assert result.loss > 0.5
