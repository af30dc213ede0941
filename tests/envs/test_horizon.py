import gymnasium as gym
import numpy as np
import pytest

from distcov.config.layers import load_config
from distcov.envs import EnvSettings, open_environment
from distcov.errors import InputError
from distcov.runs.check import check


class Blank(gym.Env):
    action_space = gym.spaces.Discrete(2)

    def __init__(self, side):
        self.observation_space = gym.spaces.Box(0, 255, (side, side, 3), np.uint8)


def opened(side, limit, horizon=None):
    def make():
        return gym.wrappers.TimeLimit(Blank(side), limit) if limit else Blank(side)

    return open_environment(EnvSettings(id="blank"), horizon, make)


@pytest.mark.parametrize(
    ("side", "limit", "horizon"),
    [(100, 3495, 3495), (100, 3496, 3000), (200, 5000, 800), (512, None, 100)],
)  # 100 MiB hold 3,495 frames of side 100, 873 of side 200 and 133 of side 512
def test_a_default_horizon_keeps_an_episode_within_100_mib(side, limit, horizon):
    environment = opened(side, limit)
    assert environment.horizon == horizon
    assert len(environment.notices) == (horizon != limit)
    for notice in environment.notices:
        assert f"capped at {horizon:,} steps" in notice
        assert "--horizon" in notice


def test_a_given_horizon_is_not_capped():
    environment = opened(200, 5000, horizon=2000)
    assert (environment.horizon, environment.notices, environment.horizon_note) == (2000, [], "")


def test_a_run_and_a_check_say_when_the_horizon_is_a_guess(run_in, capsys):
    result = run_in("run", env="Blackjack-v1", algorithm="uniform", rounds=1, quiet=False)
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "declares no time limit, so the horizon is 200 steps. --horizon" in printed
    assert "warnings" not in result.summary
    config = load_config(None, {"env": "Blackjack-v1", "algorithm": "uniform", "actors": 0})
    assert "--horizon" in check(config).facts["Horizon"]
    assert not open_environment(EnvSettings(id="FrozenLake-v1")).horizon_note


@pytest.mark.parametrize(
    ("name", "horizon"),
    [("MiniGrid-DoorKey-8x8-v0", 640), ("MiniGrid-FourRooms-v0", 100), ("BabyAI-GoTo-v0", 576)],
)
def test_the_horizon_is_the_limit_that_an_environment_counts_by_itself(name, horizon):
    environment = open_environment(EnvSettings(id=name))
    assert environment.horizon == horizon
    assert ".max_steps. --horizon sets another" in environment.horizon_note
    assert open_environment(EnvSettings(id=name), 50).horizon == 50


class SetsItsLimit(Blank):
    def reset(self, *, seed=None, options=None):
        self.max_steps = 30 + seed % 3
        return self.observation_space.low, {}


class Counts(gym.Wrapper):
    max_steps = 20


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (lambda: SetsItsLimit(64), "32 steps, from SetsItsLimit.max_steps"),
        (lambda: Counts(SetsItsLimit(64)), "20 steps, from Counts.max_steps"),
    ],
)
def test_a_limit_is_found_after_a_reset_and_on_a_wrapper(make, note):
    environment = open_environment(EnvSettings(id="blank"), None, make)
    assert environment.horizon == int(note[:2])
    assert note in environment.horizon_note


def test_a_failure_to_close_is_a_message():
    class Stuck(Blank):
        def close(self):
            raise OSError("the simulator hangs")

    with pytest.raises(InputError, match="OSError: the simulator hangs"):
        open_environment(EnvSettings(id="stuck"), 5, lambda: Stuck(64))
