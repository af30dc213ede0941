"""DeepSea (Osband et al., 2019): one of 2ᴺ paths is rewarded, and each step on it has a cost."""

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from distcov.arrays import Array
from distcov.envs.array_env import ArrayEnv
from distcov.errors import InputError

MAX_SIZE = 1000


class DeepSea(ArrayEnv):
    """An N × N grid, entered at the top left. Each step drops one row, and goes left or right.

    The observation is (row, column), and row N ends the episode. Going right costs 0.01 / N, and
    in the last column it pays 1, so the best return is 0.99. N is `size`, or else the horizon.
    Which action means right is a coin flip for each cell, drawn from `seed`.
    """

    takes_horizon = True

    def __init__(self, size: int | None = None, seed: int = 0, horizon: int = 30) -> None:
        size = horizon if size is None else size
        if type(size) is not int or not 1 <= size <= MAX_SIZE:
            raise InputError(
                f"DeepSea's size is {size!r}, but should be a whole number from 1 to {MAX_SIZE}."
            )
        self.size = self.horizon = size
        self.observation_space = MultiDiscrete([size + 1, size])
        self.action_space = Discrete(2)
        self._right = np.random.default_rng(seed).integers(2, size=(size, size))

    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Array:
        """The state is each episode's column. Its row is the step."""
        return np.zeros(episodes, np.int64)

    def advance(
        self, state: Array, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        last = self.size - 1
        right = actions == self._right[min(step, last), state]
        rewards = np.where(right, (state == last) - 0.01 / self.size, 0.0)
        columns = np.clip(state + 2 * right - 1, 0, last)
        return columns, rewards, np.full(len(state), step >= last)

    def observe(self, state: Array, step: int, rng: np.random.Generator) -> Array:
        return np.column_stack([np.full_like(state, min(step, self.size)), state])
