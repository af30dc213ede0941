"""Small environments whose best returns are known, for rewards that are written in many ways."""

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete

from distcov.envs import ArrayEnv

HORIZON = 12


class Track(ArrayEnv):
    """A point on [0, 4] that starts at 1.5 and goes left, stays or goes right by 0.5. The fourth
    action stays too. Past 3.25 it is paid 1, so the best return is 9.

    Observations are `offset + unit × x`, and have no bounds.
    """

    observation_space, action_space = Box(-np.inf, np.inf, (1,), np.float64), Discrete(4)
    best, noise = 9, 0.02

    def __init__(self, unit=1.0, offset=0.0):
        self.unit, self.offset = unit, offset

    def start(self, episodes, rng, training):
        return np.full((episodes, 1), 1.5)

    def advance(self, state, actions, step, rng):
        state = (state + self.move(actions) + rng.normal(0, self.noise, state.shape)).clip(0, 4)
        return state, self.pay(state[:, 0]), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return self.offset + self.unit * state

    def move(self, actions):
        return np.array([-0.5, 0, 0.5, 0])[actions, None]

    def pay(self, x):
        return (x > 3.25).astype(float)

    def is_useless(self, codes):
        return codes == 3


class Rungs(Track):
    """The same with no noise, as a finite space."""

    observation_space, noise = Discrete(9), 0

    def observe(self, state, step, rng):
        return np.rint(2 * state[:, 0]).astype(int)


class SmoothTrack(Track):
    action_space = Box(-1, 1, (1,))

    def move(self, actions):
        return 0.5 * actions

    def is_useless(self, codes):
        return codes[:, 0] < -0.5


class Throttle(SmoothTrack):
    """It goes only forward, rests only at the bound of its action, and is paid around 2.75."""

    action_space, best = Box(0, 1, (1,)), 11

    def pay(self, x):
        return (np.abs(x - 2.75) < 0.5).astype(float)


class Body(gym.Env):
    """Four linear joints. It earns most near (2, 1, 1, 1), and falls if the first is beyond ±2.

    In 40 steps the best return is 53.7, and uniform play gets 27.6.
    """

    observation_space, action_space = Box(-np.inf, np.inf, (4,), np.float64), Box(-1, 1, (4,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.normal(0, 0.1, 4)
        return self.x.copy(), {}

    def step(self, action):
        self.x = 0.97 * self.x + 0.25 * action
        reward = 1 + 0.2 * self.x[0] - 0.1 * np.abs(self.x[1:] - 1).sum()
        return self.x.copy(), float(reward), bool(abs(self.x[0]) > 2), False, {}
