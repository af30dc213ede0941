import numpy as np
import pytest
from scipy.optimize import minimize

from distcov.algorithms.linf_learned.mixture_sample import MIN_ROWS, MIN_WEIGHT, MixtureSample


def mixture_of(counts, masses):
    """Member i has been in state s `counts[i][s]` times."""
    mixture, rng = MixtureSample.empty(), np.random.default_rng(0)
    for row, mass in zip(counts, masses, strict=True):
        mixture = mixture.plus(np.repeat(np.arange(len(row)), row), mass, rng)
    return mixture


@pytest.mark.parametrize("seed", range(3))
def test_reweighting_finds_the_weights_that_a_general_solver_does(seed):
    rng = np.random.default_rng(seed)
    counts, masses = rng.integers(1, 20, (3, 3)) + 90 * np.eye(3, dtype=int), rng.uniform(0.6, 1, 3)
    occupancies = counts / counts.sum(axis=1, keepdims=True) * masses[:, None]
    mu, mixture = rng.dirichlet([20] * 3), mixture_of(counts, masses)
    for _ in range(300):
        mixture = mixture.reweighted((mu / (mixture.weights @ occupancies + 0.3 * mu)).take)

    best = minimize(
        lambda weights: -mu @ np.log(weights @ occupancies + 0.3 * mu),
        np.ones(3),
        bounds=[(0, 3)] * 3,
        constraints={"type": "eq", "fun": lambda weights: weights.mean() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(mixture.weights, best.x, atol=1e-3)


def test_a_member_that_earns_nothing_keeps_a_little_weight_and_a_few_rows():
    mixture = mixture_of([[1000, 0], [0, 1000]], [1, 1]).reweighted(lambda rows: rows)
    np.testing.assert_allclose(mixture.weights, [MIN_WEIGHT, 2])
    assert [len(rows) for rows in mixture.thinned(100).samples] == [MIN_ROWS, 95]
    assert mixture.reweighted(np.zeros_like).weights.argmax() == 1


def test_draws_follow_weight_times_mass_however_many_rows_are_kept():
    mixture = mixture_of([[5000, 5000, 0], [0, 0, 10]], [1, 0.5]).reweighted(lambda rows: rows + 1)
    draws = mixture.thinned(4000).draw(20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(draws) / len(draws), [1 / 3] * 3, atol=0.02)
