"""The pilot run decides whether a small array that starts dark is an image."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict

import distcov
from tests.envs.rooms import exported
from tests.small import experience_of

FRAME = Box(0, 255, (12, 12), np.uint8)
SMALL = {"horizon": 5, "steps": 300, "rounds": 1, "algorithm": "uniform"}


class FadesIn(gym.Env):
    observation_space, action_space = FRAME, gym.spaces.Discrete(2)
    steps = 0

    def __init__(self, light=100):
        self.light = light

    def show(self, value):
        return np.full((12, 12), value, np.uint8)

    def reset(self, *, seed=None, options=None):
        return self.show(0), {}

    def step(self, action):
        FadesIn.steps += 1
        return self.show(self.light * (1 + action)), 0.0, False, False, {}


class BesideSymbols(FadesIn):
    observation_space = Dict(camera=FRAME, grid=FRAME, speed=Box(-np.inf, np.inf, (1,)))

    def show(self, value):
        return {
            "camera": super().show(value),
            "grid": super().show(3),
            "speed": np.float32([value]),
        }


@pytest.mark.parametrize(("env", "name"), [(FadesIn, ""), (BesideSymbols, "camera")])
def test_a_frame_that_brightens_is_an_image_in_every_command(env, name, run_in):
    FadesIn.steps = 0
    result = run_in("run", env=env, **SMALL)
    assert [image.name for image in result.cover.policies[0].spaces.observations.images] == [name]
    data = experience_of(result.folder)
    assert len(data) == result.summary["env_steps"] == FadesIn.steps == 300
    assert (data.next_observations[:, 0] == 100 * (1 + data.actions)).all()
    assert exported(result.folder)["steps"].max() == 4
    assert distcov.resume(result.folder, steps=400, quiet=True).summary["env_steps"] == 400


def test_symbols_stay_symbols_and_a_black_frame_is_asked_about(run_in):
    symbols = run_in("symbols", env={"id": FadesIn, "kwargs": {"light": 5}}, **SMALL)
    assert symbols.cover.policies[0].spaces.observations.images == ()
    black = {"id": FadesIn, "kwargs": {"light": 0}}
    with pytest.raises(distcov.InputError, match=r"--env\.images=true or --env\.images=false"):
        run_in("black", env=black, **SMALL)
    assert run_in("black", env=black | {"images": False}, **SMALL).summary["status"] == "finished"
