"""The combination lock with rich observations (Misra et al., 2020; Zhang et al., 2022)."""

import numpy as np
from gymnasium.spaces import Box, Discrete
from scipy.linalg import hadamard

from distcov.arrays import Array
from distcov.envs.array_env import ArrayEnv
from distcov.errors import InputError


class Lock(ArrayEnv):
    """At each step one action leads on to a random live state, and all others to the dead one.

    States 0 to `live_states` − 1 are live and the next is dead and absorbing. The right last
    action pays 1. As a distractor, dying pays 0.1 half the time. The observation is the one-hot
    state and step, with Gaussian noise, zero-padded and multiplied by a Hadamard matrix.
    """

    takes_horizon = True

    def __init__(
        self,
        horizon: int = 25,
        live_states: int = 2,
        actions: int = 10,
        noise: float = 0.1,
        seed: int = 0,
    ) -> None:
        if min(horizon, live_states, actions) < 1 or noise < 0:
            raise InputError(
                "the lock needs a horizon, live_states and actions of 1 or more, "
                "and a noise of 0 or more."
            )
        self.horizon: int = horizon
        self.dead, self.noise = live_states, noise
        self.combination = np.random.default_rng(seed).integers(
            actions, size=(horizon, live_states)
        )
        signals = live_states + 1 + horizon + 1  # the final observation has a step too
        size = 1 << (signals - 1).bit_length()  # the least power of two that holds them
        self._mixing = hadamard(size, np.float32)[:signals]  # the other rows meet zero padding
        self.observation_space = Box(-np.inf, np.inf, self._mixing.shape[1:], np.float32)
        self.action_space = Discrete(actions)

    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Array:
        return rng.integers(self.dead, size=episodes)

    def advance(
        self, state: Array, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        live, last = state != self.dead, step + 1 >= self.horizon
        right = live & (actions == self.combination[min(step, self.horizon - 1), state * live])
        lured = live & ~right & (rng.random(len(state)) < 0.5)
        state = np.where(right, rng.integers(self.dead, size=len(state)), self.dead)
        return state, 1.0 * (right & last) + 0.1 * lured, np.full(len(state), last)

    def observe(self, state: Array, step: int, rng: np.random.Generator) -> Array:
        signal = rng.standard_normal((len(state), len(self._mixing)), dtype=np.float32)
        signal *= self.noise
        signal[np.arange(len(state)), state] += 1
        signal[:, self.dead + 1 + min(step, self.horizon)] += 1
        return signal @ self._mixing

    def hidden(self, state: Array, step: int) -> Array:
        return state
