from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from distcov import InputError
from distcov.envs import EnvSettings, open_environment


def every_episode(env, size):
    for actions in product((0, 1), repeat=size):
        observation, pairs, total = env.reset()[0], [], 0
        for step, action in enumerate(actions):
            pairs.append((*observation, action))
            observation, reward, terminated, _, _ = env.step(action)
            total += reward
            assert terminated == (step == size - 1)
        yield actions, pairs, total


def test_one_path_pays_and_a_triangle_is_reachable():
    _, pairs, totals = zip(*every_episode(gym.make("distcov/DeepSea-v0", size=6), 6), strict=True)
    assert np.sort(totals)[-2:] == pytest.approx([0, 0.99])
    assert set().union(*pairs) == {
        (r, c, a) for r in range(6) for c in range(r + 1) for a in (0, 1)
    }


def test_the_seed_draws_the_path():
    def best(seed):
        env = gym.make("distcov/DeepSea-v0", size=5, seed=seed)
        return max(every_episode(env, 5), key=lambda episode: episode[2])[0]

    assert best(0) == best(0) != best(1)


def test_the_horizon_resizes_it_and_gymnasium_accepts_it():
    environment = open_environment(EnvSettings(id="distcov/DeepSea-v0"), horizon=7)
    assert environment.spaces.observations.states == 8 * 7
    check_env(environment.plain().unwrapped, skip_render_check=True)


def test_a_bad_size_is_refused():
    with pytest.raises(InputError, match="size is 0"):
        gym.make("distcov/DeepSea-v0", size=0)
