import gymnasium as gym
import numpy as np
import pytest

from distcov.envs import EnvSettings, open_environment
from distcov.sampling import recording
from distcov.sampling.recording import Recorder


class Counter(gym.Env):
    """Shows its step everywhere until action 1 ends it, with `last` as the final observation."""

    observation_space = gym.spaces.Box(0, 9, (40,), np.int64)
    action_space = gym.spaces.Discrete(2)

    def __init__(self, last):
        self.last = last

    def reset(self, *, seed=None, options=None):
        self.steps = 0
        return np.zeros(40, np.int64), {}

    def step(self, action):
        self.steps += 1
        return np.full(40, self.last if action else self.steps), 0.0, bool(action), False, {}


@pytest.mark.parametrize("at_once", [1, 2, 3])
@pytest.mark.parametrize("last", [9, -1, 300])
def test_episodes_of_several_lengths_keep_their_own_rows_and_any_final_one(
    last, at_once, monkeypatch
):
    monkeypatch.setattr(recording, "COPIED_BYTES", at_once * 4 * 40)  # 4 rows of 40 bytes each
    environment = open_environment(EnvSettings(id="counter"), 5, lambda: Counter(last))
    recorder = Recorder(environment.batched(), environment.spaces)
    recorder.reset(3, np.random.default_rng(0))
    for actions in ([0, 1, 0], [0, 0, 1], [0, 0, 0]):
        recorder.step(np.array(actions))
    (piece,) = recorder.take()
    assert piece.arrays["observations"][:, 7].tolist() == [0, 1, 2, 3, 0, last, 0, 1, last]
    assert piece.arrays["terminated"].tolist() == [False, True, True]
