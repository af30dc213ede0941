"""Environments with action masks or many buttons. An illegal action raises."""

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

from distcov.envs import ArrayEnv

LENGTH = 6
LEFT, RIGHT, JUMP = range(3)


class Hall(gym.Env):
    """Walk left or right, never into a wall. Jumping is legal at the far end alone, and pays 1.

    `where` is the mask's dotted field, or `info`. An episode of 8 steps can earn 3.
    """

    def __init__(self, where="action_mask", dtype=None, start=0, floats=False):
        self.where, self.dtype, self.start, self.floats = where, dtype, start, floats
        self.action_space = Discrete(3, start=start)
        place = Box(0, LENGTH - 1, (1,)) if floats else Discrete(LENGTH)
        mask = MultiBinary(3) if dtype is None else Box(0, 1, (3,), np.dtype(dtype))
        self.observation_space = place if where == "info" else self._nested(place, mask, Dict)

    def _nested(self, place, mask, kind):
        *outer, name = self.where.split(".")
        inner = kind({"place": place, name: mask})
        return kind({outer[0]: inner}) if outer else inner

    def legal(self):
        return np.array([self.place > 0, self.place < LENGTH - 1, self.place == LENGTH - 1])

    def show(self):
        place = np.float32([self.place]) if self.floats else self.place
        mask = self.legal().astype(self.dtype or np.int8)
        if self.where == "info":
            return place, {"legal": mask}
        return self._nested(place, mask, dict), {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        return self.show()

    def step(self, action):
        if not self.legal()[action - self.start]:
            raise AssertionError(f"the illegal action {action} at {self.place}")
        return self.move(action - self.start)

    def move(self, action):
        self.place = min(max(self.place + (-1, 1, 0)[action], 0), LENGTH - 1)
        observation, info = self.show()
        return observation, float(action == JUMP), False, False, info


class Lenient(Hall):
    def step(self, action):
        return self.move(action)


class Stuck(Hall):
    """Nothing is legal at place 1, where the episode `ends` or not. Its info may be `silent`."""

    def __init__(self, where="action_mask", ends=True, silent=False):
        super().__init__(where)
        self.ends, self.silent = ends, silent

    def legal(self):
        return super().legal() & (self.place == 0)

    def step(self, action):
        observation, reward, _, _, info = super().step(action)
        return observation, reward, self.ends, False, {} if self.silent else info


class Lottery(gym.Env):
    """Two steps. First take 5 and stop, or go on. Then take 0 or 2, or 10 if that is on offer."""

    observation_space = Dict(place=Discrete(3), action_mask=MultiBinary(3))
    action_space = Discrete(3)

    def __init__(self, chance=0.2):
        self.chance = chance

    def show(self, place):
        offered = place == 1 and self.np_random.random() < self.chance
        self.place, self.mask = place, np.int8([place < 2, place < 2, offered])
        return {"place": place, "action_mask": self.mask}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.show(0), {}

    def step(self, action):
        assert self.mask[action]
        reward = [(5, 0), (0, 2, 10)][self.place][action]
        place = 1 if (self.place, action) == (0, 1) else 2
        return self.show(place), float(reward), place == 2, False, {}


class Countdown(ArrayEnv):
    """Episodes end at different steps, and then have no legal action."""

    observation_space = Dict(left=Discrete(4), action_mask=MultiBinary(2))
    action_space = Discrete(2)

    def start(self, episodes, rng, training):
        return rng.integers(1, 4, episodes)

    def advance(self, state, actions, step, rng):
        assert (state > 0).all()
        assert (actions == 1).all()
        return state - 1, np.zeros(len(state)), state == 1

    def observe(self, state, step, rng):
        return {"left": state, "action_mask": np.int8((state > 0)[:, None] * [0, 1])}


BUTTONS = {
    "dials": MultiDiscrete([10, 10, 51], start=[0, -3, 1]),
    "switches": MultiBinary(16),
    "nested": Dict(a=Tuple([Discrete(70), MultiBinary(3)]), b=Discrete(9, start=2)),
    "mixed": Tuple([MultiBinary(12), Box(-2, 2, (2,))]),
}


class Panel(gym.Env):
    """An odd first number of the action moves right, and an even one left. A step pays the place.

    With `masked`, `info` rules out a third of each dial's values, which change with the place.
    """

    def __init__(self, buttons="dials", floats=True, masked=False):
        self.action_space, self.floats, self.masked = BUTTONS[buttons], floats, masked
        self.observation_space = Box(0, LENGTH - 1, (1,)) if floats else Discrete(LENGTH)

    def legal(self):
        return tuple(np.int8((np.arange(n) + self.place) % 3 > 0) for n in self.action_space.nvec)

    def show(self):
        place = np.float32([self.place]) if self.floats else self.place
        return place, {"legal": self.legal()} if self.masked else {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        return self.show()

    def step(self, action):
        assert self.action_space.contains(action)
        if self.masked:
            values = action - self.action_space.start
            assert all(mask[value] for mask, value in zip(self.legal(), values, strict=True))
        action = action["a"] if isinstance(action, dict) else action
        while isinstance(action, tuple | np.ndarray):
            action = action[0]
        self.place = min(max(self.place + (1 if action % 2 else -1), 0), LENGTH - 1)
        observation, info = self.show()
        return observation, float(self.place), False, False, info
