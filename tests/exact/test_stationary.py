from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from distcov.exact import FiniteMDP, stationary
from distcov.exact.stationary import Stationary
from tests.exact.enumeration import Small


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_each_figure_is_that_of_enumerating_every_policy(seed):
    small = Small.random(seed)
    horizon, policies = small.step + 1, small.every_policy
    rivals = np.mean([small.occupancies(policies, step) for step in range(horizon)], axis=0)
    model, most = Stationary(small.mdp, horizon), rivals.max(axis=0)
    np.testing.assert_allclose(model.reach, most, atol=1e-12)

    members = small.rng.integers(len(policies), size=4)
    for member in members:
        np.testing.assert_allclose(model.occupancy(policies[member]), rivals[member], atol=1e-12)
    cover = rivals[members].mean(axis=0)
    chord = (rivals * most / (cover + small.epsilon * most + 1e-300)).sum(axis=(1, 2)).max()
    assert model.l1_coverage(cover, small.epsilon) == pytest.approx(chord)
    uniform = np.full(small.shape, 1 / small.shape[1])
    np.testing.assert_allclose(model.occupancy_of(uniform), rivals.mean(axis=0), atol=1e-12)


def test_a_phase_keeps_the_actions_of_its_first_step():
    model = Stationary(FiniteMDP.from_gymnasium(gym.make("FrozenLake-v1")), 10)
    reward = np.random.default_rng(0).random((16, 4))
    whole, coarse = model.best(reward), model.best(reward, phases=3)
    np.testing.assert_array_equal(coarse, whole[[0, 4, 7]])
    spelt_out = coarse.repeat([4, 3, 3], axis=0)
    np.testing.assert_array_equal(model.occupancy(coarse), model.occupancy(spelt_out))


@pytest.mark.parametrize(("inductions", "error"), [(400, 0.05), (100, 0.2)])
def test_a_large_mdp_has_an_approximate_reach(inductions, error, monkeypatch):
    """A room of 20 × 20 squares, with an induction for each square or for a quarter of them."""
    squares, moves = np.arange(400).reshape(20, 20), np.zeros((400, 4, 400))
    for (x, y), (action, (dx, dy)) in product(
        np.ndindex(20, 20), enumerate([(0, 1), (0, -1), (1, 0), (-1, 0)])
    ):
        moves[squares[x, y], action, squares[np.clip(x + dx, 0, 19), np.clip(y + dy, 0, 19)]] += 0.8
        moves[squares[x, y], action, squares[x, y]] += 0.2
    mdp = FiniteMDP.from_arrays(np.arange(400) == 210, moves)
    exact = Stationary(mdp, 40).reach
    monkeypatch.setattr(stationary, "REACH_WORK", inductions * mdp.work(40))
    approximate = Stationary(mdp, 40).reach
    assert 0 < np.abs(approximate - exact).sum() < error * exact.sum()
