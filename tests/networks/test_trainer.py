import numpy as np
import torch

from distcov.networks.mlp import TrainingState
from distcov.networks.training import TARGET_RATE, Trainer
from distcov.storage.encoding import Encoder, decode

START = TrainingState.random([3, 9, 6, 2], np.random.default_rng(0))
INPUTS = np.random.default_rng(1).standard_normal((16, 3), "f")


def trained(start, steps):
    trainer = Trainer(start)
    for _ in range(steps):
        trainer.step((trainer.network(torch.from_numpy(INPUTS)) - 1).square().sum(), 0.01)
    return trainer.saved()


def test_torch_computes_what_the_saved_network_does():
    outputs = Trainer(START).network(torch.from_numpy(INPUTS)).detach()
    np.testing.assert_allclose(outputs, START.network(INPUTS), atol=1e-6)


def test_the_first_step_is_the_learning_rate_and_the_target_follows():
    # Adam's first step is the rate times the sign of the gradient. Outputs start below 1.
    after = trained(START, 1)
    np.testing.assert_allclose(after.network.biases[-1], 0.01, rtol=1e-4)
    np.testing.assert_allclose(after.target.biases[-1], TARGET_RATE * 0.01, rtol=1e-4)
    assert not START.network.biases[-1].any()


def test_training_goes_on_exactly_from_its_saved_form():
    saved = decode(Encoder().encode(trained(START, 3)))
    whole, resumed = trained(START, 6), trained(saved, 3)
    assert Encoder().encode(resumed).root == Encoder().encode(whole).root
