import gymnasium as gym
import numpy as np
import pytest
import torch

from distcov import InputError
from distcov.networks import Mlp
from distcov.networks.torch_form import to_mlp
from distcov.policies import Cover, NetworkPolicy, StepCovers, TablePolicy, UniformPolicy, splice
from distcov.spaces import Spaces

FINITE = Spaces.of(gym.spaces.Discrete(2, start=10), gym.spaces.Discrete(3, start=-1))
CONTINUOUS = Spaces.of(gym.spaces.Discrete(2), gym.spaces.Box(0, 4, (1,)), kind="continuous")


def constant(spaces, outputs, **options):
    weight = np.zeros((2, len(outputs)), np.float32)
    return NetworkPolicy(spaces, Mlp((weight,), (np.float32(outputs),), ("linear",)), **options)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (UniformPolicy(FINITE), [1 / 3] * 3),
        (TablePolicy(FINITE, np.array([[0, 2]])), [0, 0, 1]),
        (constant(FINITE, np.log([1, 2, 7])), [0.1, 0.2, 0.7]),
        (constant(FINITE, [1, 5, 2], head="greedy", randomness=0.3), [0.1, 0.8, 0.1]),
    ],
)
def test_a_policy_acts_in_the_environments_spaces_with_its_own_probabilities(policy, expected):
    rng = np.random.default_rng(0)
    np.testing.assert_allclose(policy.probabilities([11], 0), [expected], atol=1e-6)
    actions = np.array([policy.act(11, 0, rng) for _ in range(3000)])
    np.testing.assert_allclose(np.bincount(actions + 1, minlength=3) / 3000, expected, atol=0.03)


def test_continuous_policies_stay_inside_the_action_space():
    rng = np.random.default_rng(0)
    wide = [constant(CONTINUOUS, [0, 2], head=head) for head in ("gaussian", "squashed")]
    for policy in [*wide, UniformPolicy(CONTINUOUS)]:
        assert all(policy.act(0, 0, rng) in gym.spaces.Box(0, 4, (1,)) for _ in range(100))
    assert constant(CONTINUOUS, [0.5, -20], head="gaussian").act(0, 0, rng) == pytest.approx([3])
    with pytest.raises(InputError, match="finite"):
        wide[0].probabilities([0], 0)


def test_past_its_step_a_policy_acts_uniformly():
    left, right = (TablePolicy(FINITE, np.full((3, 2), action)) for action in (0, 2))
    policy = splice(left, 2, right)
    played = [policy.probabilities([10], step)[0] for step in range(4)]
    np.testing.assert_allclose(played, [[1, 0, 0], [1, 0, 0], [0, 0, 1], [1 / 3] * 3])
    np.testing.assert_allclose(left.probabilities([10], 3), [[1 / 3] * 3])
    with pytest.raises(InputError, match="count from 0"):
        policy.act(10, -1, np.random.default_rng(0))


def test_a_cover_draws_members_by_weight_and_mixes_over_steps():
    first, second = UniformPolicy(FINITE), UniformPolicy(FINITE)
    cover, rng = Cover(np.array([0.2, 0.8]), (first, second)), np.random.default_rng(0)
    assert np.mean([cover.sample(rng) is first for _ in range(2000)]) == pytest.approx(
        0.2, abs=0.03
    )
    mixed = StepCovers((cover, Cover.uniform([first]))).at(None)
    np.testing.assert_allclose(mixed.weights, [0.1, 0.4, 0.5])
    with pytest.raises(ValueError, match="sum to 1"):
        Cover(np.array([0.2, 0.2]), (first, second))


@pytest.mark.parametrize("activation", [torch.nn.Tanh, torch.nn.ReLU, torch.nn.SiLU])
def test_the_numpy_network_computes_what_torch_does(activation):
    layers = torch.nn.Sequential(torch.nn.Linear(3, 8), activation(), torch.nn.Linear(8, 2))
    inputs = np.random.default_rng(0).normal(size=(20, 3)).astype(np.float32)
    expected = layers(torch.from_numpy(inputs)).detach()
    np.testing.assert_allclose(to_mlp(layers)(inputs), expected, atol=1e-5)


def test_a_layer_that_cannot_be_saved_is_refused():
    with pytest.raises(InputError, match="LayerNorm"):
        to_mlp(torch.nn.Linear(3, 8), torch.nn.LayerNorm(8))
