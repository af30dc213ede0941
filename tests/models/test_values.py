import gymnasium as gym
import numpy as np

from distcov.models.values import fit_value_network, fit_value_table
from distcov.seeds import Seed
from distcov.spaces import Spaces


def test_the_table_holds_means_and_its_policy_is_uniform_where_it_knows_nothing():
    spaces = Spaces.of(gym.spaces.Discrete(10), gym.spaces.Discrete(2))
    rows = spaces.observations.rows([7, 7, 7, 2])
    values = fit_value_table(spaces, rows, np.array([0, 0, 1, 0]), np.array([1.0, 3, 4, 8]), 2)
    assert values(spaces.observations.rows([2, 7, 9])).tolist() == [[8, 4], [2, 4], [4, 4]]
    assert values.greedy().probabilities([2, 7, 0, 9], 0)[:, 0].tolist() == [1, 0, 0.5, 0.5]


def test_the_network_finds_the_values_in_their_own_units():
    spaces = Spaces.of(gym.spaces.Box(-1, 1, (2,)), gym.spaces.Discrete(2))
    rng = np.random.default_rng(0)
    rows, actions = rng.uniform(0.5, 1, (1500, 2)).astype(np.float32), rng.integers(2, size=1500)
    true = 10 + 4 * rows
    targets = true[np.arange(1500), actions] + 0.2 * rng.standard_normal(1500)
    values = fit_value_network(spaces, rows, actions, targets, 2, (32,), Seed(0))
    assert np.abs(values(rows) - true).mean() < 0.06
    assert (values.greedy().play(rows, 0, rng)[0] == true.argmax(axis=1)).mean() > 0.95

    nothing = fit_value_network(spaces, rows[:0], actions[:0], targets[:0], 2, (32,), Seed(0))
    assert not nothing(rows).any()
