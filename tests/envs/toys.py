"""Small environments with the quirks and faults that users' environments have."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces as gs

from distcov.envs import EnvSettings, open_environment


def opened(factory, horizon=None, **settings):
    return open_environment(EnvSettings(id="toy", **settings), horizon, factory)


class Chain(gym.Env):
    """States 10, 11, 12. Action 1 goes on, and going on from 12 ends the episode."""

    def __init__(self, ending=(True, False)):
        self.observation_space = gs.Discrete(5, start=10)
        self.action_space = gs.Discrete(3, start=-1)
        self.ending = ending

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = (options or {}).get("start", 10)
        return self.state, {"hidden_state": self.state - 10}

    def step(self, action):
        assert self.action_space.contains(action)
        assert self.state < 13, "stepped after the end"
        self.state += action == 1
        ends = self.ending if self.state == 13 else (False, False)
        return self.state, 1.0, *ends, {"hidden_state": self.state - 10}


class Walk(gym.Env):
    """A noisy walk with no end, which writes every observation into one array."""

    def __init__(self, shape=(2,), bound=np.inf, buffer=None):
        self.observation_space = gs.Box(-bound, bound, shape)
        self.action_space = gs.Discrete(2)
        self.buffer = np.zeros(shape, np.float32) if buffer is None else buffer

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = np.zeros(self.buffer.shape)
        return self.observe(), {}

    def step(self, action):
        self.place += action - 0.5 + self.np_random.normal(size=self.place.shape)
        return self.observe(), 0.0, False, False, {}

    def observe(self):
        self.buffer[...] = self.place
        return self.buffer


class Sampled(gym.Env):
    """Observations drawn at random from any space."""

    def __init__(self, observation_space):
        self.observation_space, self.action_space = observation_space, gs.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}
