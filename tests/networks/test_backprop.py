import numpy as np
import torch

from distcov.networks import Mlp
from distcov.networks.backprop import descend, squared_error
from distcov.networks.torch_form import to_mlp, to_torch


def test_it_takes_the_steps_that_torch_takes():
    rng = np.random.default_rng(0)
    start = Mlp.random([3, 8, 5, 2], rng)
    batches = [
        (rng.standard_normal((16, 3), "f"), rng.integers(2, size=16), rng.standard_normal(16, "f"))
        for _ in range(10)
    ]
    errors = [squared_error(start, *batch) for batch in batches]

    network = to_torch(start)
    adam = torch.optim.Adam(network.parameters(), 0.01)
    for batch in batches:
        inputs, actions, targets = map(torch.from_numpy, batch)
        adam.zero_grad()
        (network(inputs)[range(16), actions] - targets).square().mean().backward()
        adam.step()

    ours, theirs = descend(start, batches, 0.01), to_mlp(network)
    for a, b in zip(ours.weights + ours.biases, theirs.weights + theirs.biases, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-5)
    assert [squared_error(start, *batch) for batch in batches] == errors
