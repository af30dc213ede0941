"""Each distribution's `sample`, `log_prob` and `mode` agree with its probabilities."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

from distcov.spaces import Spaces
from distcov.spaces.distributions import (
    Categorical,
    Deterministic,
    Gaussian,
    Softmax,
    UniformActions,
    epsilon_greedy,
)

ROWS = 4000


def actions_of(space, **choice):
    return Spaces.of(gym.spaces.Discrete(1), space, **choice).actions


def repeated(row):
    return np.tile(row, (ROWS, 1))


THREE = actions_of(gym.spaces.Discrete(3))
LOGITS, NOT_LAST = repeated(np.log([1, 3, 6])), repeated([True, True, False])
CASES = {
    "table": (Categorical(THREE, repeated([0.5, 0.2, 0.3])), [0.5, 0.2, 0.3]),
    "uniform": (UniformActions(THREE, ROWS), [1 / 3] * 3),
    "masked uniform": (UniformActions(THREE, ROWS, NOT_LAST), [0.5, 0.5, 0]),
    "deterministic": (Deterministic(THREE, np.full(ROWS, 1)), [0, 1, 0]),
    "softmax": (Softmax(THREE, LOGITS), [0.1, 0.3, 0.6]),
    "masked softmax": (Softmax(THREE, LOGITS, NOT_LAST), [0.25, 0.75, 0]),
    "masked greedy": (epsilon_greedy(THREE, LOGITS, NOT_LAST, 0.2), [0.1, 0.9, 0]),
}


@pytest.mark.parametrize(("distribution", "expected"), CASES.values(), ids=CASES)
def test_a_finite_distribution(distribution, expected):
    codes = distribution.sample(np.random.default_rng(0))
    np.testing.assert_allclose(distribution.probabilities(), repeated(expected))
    np.testing.assert_allclose(np.bincount(codes, minlength=3) / ROWS, expected, atol=0.03)
    np.testing.assert_allclose(np.exp(distribution.log_prob(codes)), np.take(expected, codes))
    assert set(distribution.mode()) == {np.argmax(expected)}


def test_the_parts_of_an_action_are_independent():
    parts, rng = actions_of(gym.spaces.MultiDiscrete([70, 80])), np.random.default_rng(0)
    first, second = rng.dirichlet(np.ones(70)), rng.dirichlet(np.ones(80))
    softmax = Softmax(parts, repeated(np.log([*first, *(5 * second)])))
    for distribution in softmax, Categorical(parts, softmax.probabilities()):
        codes = distribution.sample(rng).astype(int)
        expected = np.log(first[codes[:, 0]] * second[codes[:, 1]])
        np.testing.assert_allclose(distribution.log_prob(codes), expected)
        assert distribution.mode()[0].tolist() == [first.argmax(), second.argmax()]


def test_a_gaussian_has_the_density_of_its_draws_before_squashing():
    box = actions_of(gym.spaces.Box(-1, 1, (2,)), kind="continuous")
    mean, deviation = repeated([0.5, -2.0]), repeated([0.1, 3.0])
    gaussian = Gaussian(box, mean, deviation, np.tanh)
    draws = gaussian.draw(np.random.default_rng(0))
    expected = norm.logpdf(draws, mean, deviation).sum(axis=1)
    np.testing.assert_allclose(gaussian.log_prob(draws), expected)
    np.testing.assert_array_equal(gaussian.sample(np.random.default_rng(0)), np.tanh(draws))
    np.testing.assert_array_equal(gaussian.mode(), np.tanh(mean))
