"""A final observation is no visit, so it may lie outside the space."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import distcov
from distcov.envs import EnvSettings, open_environment
from tests.envs.rooms import exported
from tests.envs.toys import opened
from tests.small import Ladder


class Plank(gym.Env):
    """Three places. Action 1 walks on, and off the end to 3."""

    observation_space, action_space = gym.spaces.Discrete(3), gym.spaces.Discrete(2)

    def __init__(self, ending=(True, False)):
        self.ending = ending

    def reset(self, *, seed=None, options=None):
        self.place = 0
        return 0, {}

    def step(self, action):
        self.place += int(action)
        off = self.place == 3
        return self.place, float(off), *(off and flag for flag in self.ending), {}


class ShortLadder(Ladder):
    def __init__(self):
        super().__init__()
        self.observation_space = gym.spaces.Discrete(3)


def walk(environment, steps=3):
    batch = environment.batched()
    batch.reset(2, np.random.default_rng(0))
    return [batch.step(np.array([1, 0])).observations[0, 0] for _ in range(steps)]


def test_every_kind_of_end_and_of_batch(monkeypatch):
    assert walk(opened(Plank)) == [1, 2, 3]
    assert walk(opened(lambda: Plank((False, True)))) == [1, 2, 3]
    assert walk(opened(lambda: Plank((False, False)), horizon=3)) == [1, 2, 3]
    assert walk(opened(ShortLadder), steps=4) == [1, 2, 3, 3]
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP):
        spec = gym.envs.registration.EnvSpec(
            "Plank-v0",
            Plank,
            vector_entry_point=lambda num_envs, mode=mode: SyncVectorEnv(
                [Plank] * num_envs, autoreset_mode=mode
            ),
        )
        monkeypatch.setitem(gym.registry, spec.id, spec)
        environment = open_environment(EnvSettings(id=spec.id))
        assert (environment.form, walk(environment)) == ("vector", [1, 2, 3])


def test_one_that_would_be_visited_still_stops_the_run():
    with pytest.raises(distcov.RunError, match=r"at step 2 .* observation 3, which is outside"):
        walk(opened(lambda: Plank((False, False))))


def test_a_run_goes_on_and_its_data_is_true(run_in, tmp_path):
    folder = run_in("run", env=Plank, horizon=6, steps=300, evaluation={"episodes": 20}).folder
    data = exported(folder)
    assert (data["next_observations"] == data["observations"] + data["actions"]).all()
    assert data["next_observations"].max() == 3
    solved = distcov.solve(folder, data=str(folder), out=tmp_path / "solved", quiet=True)
    assert solved.summary["mean_return"] == 1
