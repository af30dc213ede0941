import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.linalg import hadamard

from distcov.envs.builtin.lock import Lock
from distcov.errors import InputError


@pytest.mark.filterwarnings("ignore:.*infinity")
def test_the_combination_opens_it_in_gymnasium():
    env = gym.make("distcov/Lock-v0", horizon=6, seed=3)
    check_env(env.unwrapped, skip_render_check=True)
    _, info = env.reset(seed=0)
    for step in range(6):
        action = env.unwrapped.combination[step, info["hidden_state"]]
        _, reward, terminated, _, info = env.step(action)
        assert (reward, terminated) == (step == 5, step == 5)
        assert info["hidden_state"] in (0, 1)


def test_one_action_in_ten_survives_and_death_is_final():
    lock, rng = Lock(), np.random.default_rng(0)
    states, actions = rng.integers(3, size=60_000), rng.integers(10, size=60_000)
    after, rewards, _ = lock.advance(states, actions, 4, rng)
    right = (states < 2) & (actions == lock.combination[4, states % 2])
    assert np.array_equal(after < 2, right)
    assert after[right].mean() == pytest.approx(0.5, abs=0.03)
    dying = (states < 2) & ~right
    assert set(rewards[dying]) == {0, 0.1}
    assert rewards[dying].mean() == pytest.approx(0.05, abs=0.002)
    assert not rewards[~dying].any()


@pytest.mark.parametrize(("horizon", "size"), [(25, 32), (100, 128)])
def test_the_observation_is_a_noisy_code_under_a_hadamard_matrix(horizon, size):
    observations = Lock(horizon).observe(np.ones(4000, int), 7, np.random.default_rng(0))
    signal, used = observations @ hadamard(size) / size, 3 + horizon + 1
    np.testing.assert_allclose(signal.mean(axis=0), np.isin(range(size), [1, 3 + 7]), atol=0.01)
    np.testing.assert_allclose(signal.std(axis=0), 0.1 * (np.arange(size) < used), atol=0.01)


def test_the_seed_argument_draws_the_combination():
    assert np.array_equal(Lock(seed=1).combination, Lock(seed=1).combination)
    assert not np.array_equal(Lock(seed=1).combination, Lock(seed=2).combination)
    with pytest.raises(InputError, match="live_states"):
        Lock(live_states=0)
