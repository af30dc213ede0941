"""A corridor of ten rooms, in the forms that users' simulators come in."""

from typing import ClassVar

import gymnasium as gym
import numpy as np

import distcov


class Rooms(gym.Env):
    """Actions go left, stay and go right. Reaching `door` ends the episode."""

    observation_space, action_space = gym.spaces.Box(0, 9, (1,)), gym.spaces.Discrete(3)
    steps = 0

    def __init__(self, door=None, stride=1):
        self.body, self.door, self.stride = {}, door, stride

    def observe(self):
        return np.float32([self.body["room"]])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.body["room"] = 4
        return self.observe(), {}

    def step(self, action):
        Rooms.steps += 1
        room = self.body["room"] = min(max(self.body["room"] + self.stride * (action - 1), 0), 9)
        return self.observe(), float(room), (room,) == self.door, False, {}


class SharedBody(Rooms):
    world: ClassVar[dict] = {}

    def __init__(self):
        super().__init__()
        self.body = self.world


class SharedAndUnseeded(SharedBody):
    def reset(self, *, seed=None, options=None):
        self.body["room"] = np.random.default_rng().uniform(3, 5)
        return self.observe(), {}


class OneLicence(Rooms):
    taken = False

    def __init__(self):
        if OneLicence.taken:
            raise OSError("the licence is in use")
        super().__init__()
        OneLicence.taken = True

    def close(self):
        OneLicence.taken = False


class LastOneWins(Rooms):
    """A new instance takes the connection away from the earlier ones."""

    def __init__(self):
        super().__init__()
        LastOneWins.connected = self

    def step(self, action):
        if self.connected is not self:
            raise ConnectionError("not connected")
        return super().step(action)


def exported(folder, name="data.npz", **settings):
    settings = settings if "source" in settings else {"episodes": 12} | settings
    return np.load(distcov.export(folder, out=folder.parent / name, quiet=True, **settings))


def false_transitions(data, stride=1):
    expected = np.clip(data["observations"][:, 0] + stride * (data["actions"] - 1), 0, 9)
    return np.count_nonzero(np.abs(expected - data["next_observations"][:, 0]) > 1e-4)
