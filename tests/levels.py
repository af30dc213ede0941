"""A small world with a new level in each episode."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv

LEFT, RIGHT, USE, WAIT = range(4)
DECOR = 16


class Vault(gym.Env):
    """A corridor with a key at one end and a door at the other, which a sign points to.

    The agent sees the sign, its place, what lies there, whether it has the key, and the level's
    decor. Using the door with the key ends the episode, and pays 1.
    """

    action_space = gym.spaces.Discrete(4)
    steps = 0
    """Those of all copies in this process."""

    def __init__(self, length=9):
        self.length = length
        self.observation_space = gym.spaces.MultiDiscrete([2, length, 3, 2, *[4] * DECOR])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.sign, self.decor = self.np_random.integers(2), self.np_random.integers(4, size=DECOR)
        self.place, self.has_key = self.length // 2, False
        return self.show(), {}

    def step(self, action):
        Vault.steps += 1
        opened = bool(action == USE and self.here == 2 and self.has_key)
        self.has_key |= bool(action == USE and self.here == 1)
        moved = self.place + int(action == RIGHT) - int(action == LEFT)
        self.place = min(max(moved, 0), self.length - 1)
        return self.show(), float(opened), opened, False, {}

    @property
    def here(self):
        door = self.sign * (self.length - 1)
        return 2 * (self.place == door) + (self.place == self.length - 1 - door)

    def show(self):
        return np.array([self.sign, self.place, self.here, self.has_key, *self.decor])


class Masked(Vault):
    """Walking into a wall is illegal, and so is waiting."""

    def reset(self, *, seed=None, options=None):
        return super().reset(seed=seed)[0], {"legal": self.legal()}

    def step(self, action):
        assert self.legal()[action]
        return *super().step(action)[:4], {"legal": self.legal()}

    def legal(self):
        return np.array([self.place > 0, self.place < self.length - 1, True, False])


class Steered(Vault):
    """The largest of four numbers is the action."""

    action_space = gym.spaces.Box(-1, 1, (4,))

    def step(self, action):
        assert self.action_space.contains(action)
        return super().step(action.argmax())


class InParts(Vault):
    action_space = gym.spaces.MultiDiscrete([2] * 8)

    def step(self, action):
        return super().step(2 * action[0] + action[1])


def register_vector(monkeypatch, mode, length=3):
    """The id of a `Vault` that comes as a vector environment, with this autoreset mode."""

    def single():
        return Vault(length)

    def vector(num_envs):
        return SyncVectorEnv([single] * num_envs, autoreset_mode=mode)

    spec = gym.envs.registration.EnvSpec("Vault-v0", single, vector_entry_point=vector)
    monkeypatch.setitem(gym.registry, spec.id, spec)
    return spec.id


def play(env, policy, seed, steps=40):
    """One episode through `policy.act`: its actions, and whether it terminated."""
    (observation, _), rng, actions = env.reset(seed=seed), np.random.default_rng(seed), []
    for step in range(steps):
        actions.append(policy.act(observation, step, rng))
        observation, _, terminated, _, _ = env.step(actions[-1])
        if terminated:
            break
    return actions, terminated
