import numpy as np
import pytest
import torch

from distcov.networks import Mlp
from distcov.networks.device import training_on
from distcov.networks.trainer import Trainer, Training


def in_torch(start):
    with training_on("cpu:0"):
        return Trainer(start)


def torch_forward(layers, inputs, activation):
    for weight, bias in layers[:-1]:
        inputs = inputs @ weight + bias
        if activation == "norm_relu":
            inputs = torch.nn.functional.layer_norm(inputs, inputs.shape[-1:])
        inputs = inputs.relu()
    return inputs @ layers[-1][0] + layers[-1][1]


@pytest.mark.parametrize("activation", ["relu", "norm_relu"])
def test_outputs_gradients_and_steps_are_those_of_torch(activation):
    rng = np.random.default_rng(0)
    start = Mlp.random([3, 9, 6, 2], rng, activation)
    trainer, target = Trainer(Training.of(start)), start.weights[0].copy()
    pairs = zip(start.weights, start.biases, strict=True)
    layers = [[torch.tensor(array, requires_grad=True) for array in pair] for pair in pairs]
    adam = torch.optim.Adam([array for layer in layers for array in layer], 0.01)
    for _ in range(5):
        inputs, errors = rng.standard_normal((16, 3), "f"), rng.standard_normal((16, 2), "f")
        given = torch.tensor(inputs, requires_grad=True)
        adam.zero_grad()
        (outputs := torch_forward(layers, given, activation)).backward(torch.tensor(errors))
        adam.step()

        np.testing.assert_allclose(trainer.network(inputs), outputs.detach(), atol=1e-4)
        np.testing.assert_allclose(trainer.forward(inputs), outputs.detach(), atol=1e-4)
        np.testing.assert_allclose(trainer.input_gradient(errors), given.grad, atol=1e-4)
        trainer.backward(errors)
        trainer.step(0.01, tracking=0.25)
        target += 0.25 * (layers[0][0].detach().numpy() - target)
        trainer = Trainer(trainer.saved())
    np.testing.assert_allclose(trainer.saved().target.weights[0], target, atol=1e-5)


@pytest.mark.parametrize("activation", ["relu", "norm_relu"])
def test_the_torch_form_takes_the_same_steps_and_goes_on_from_the_same_state(activation):
    rng = np.random.default_rng(0)
    start = Training.of(Mlp.random([3, 9, 6, 2], rng, activation))
    ours, theirs = Trainer(start), in_torch(start)
    for step in range(20):
        inputs, errors = rng.standard_normal((16, 3), "f"), rng.standard_normal((16, 2), "f")
        results = []
        for trainer in (ours, theirs):
            outputs, targets = trainer.forward(inputs), trainer.predict(-inputs, target=True)
            results.append(np.hstack([outputs, targets, trainer.input_gradient(errors)]))
            trainer.backward(errors)
            trainer.step(0.01, tracking=0.25)
        np.testing.assert_allclose(*results, atol=1e-4)
        if step == 10:
            ours, theirs = Trainer(theirs.saved()), in_torch(ours.saved())
    assert torch.is_tensor(theirs.network.weights[0])
    np.testing.assert_allclose(theirs.saved().state, ours.saved().state, atol=1e-4)
    assert not start.state[2:].any()


def test_another_activation_is_refused():
    with pytest.raises(ValueError, match="tanh"):
        Training.of(Mlp.random([2, 4, 1], np.random.default_rng(0), "tanh"))
