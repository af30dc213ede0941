"""The generated maze, seen from above as 64 × 64 pictures."""

import gymnasium as gym
import numpy as np

from distcov.envs.builtin.maze import Maze

SIDE, SQUARE, MARGIN = 64, 6, 2
"""In pixels."""
RADIUS = 2.0
CENTRES = np.arange(SIDE) + 0.5


class PixelMaze(gym.Env):
    """A red dot among blue walls. If `noisy`, the last two rows are fresh noise in each frame."""

    observation_space = gym.spaces.Box(0, 255, (SIDE, SIDE, 3), np.uint8)

    def __init__(self, noisy=False, seed=0):
        self.maze, self.noisy = Maze(seed=seed), noisy
        self.action_space, self.squares = self.maze.action_space, self.maze.squares
        self.floor = np.zeros((SIDE, SIDE, 3), np.uint8)
        for x, y, axis, forward in np.argwhere(~self.maze.passages):
            low = MARGIN + SQUARE * np.array([x, y])
            high = low + SQUARE
            low[axis] += SQUARE * forward
            high[axis] = low[axis] + 1
            self.floor[low[1] : high[1], low[0] : high[0], 2] = 255

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, _ = self.maze.reset(seed=seed)
        return self.picture(), {}

    def step(self, action):
        self.place, *outcome = self.maze.step(action)
        return self.picture(), *outcome

    def picture(self):
        x, y = MARGIN + SQUARE * (np.asarray(self.place) + 0.5)
        picture = self.floor.copy()
        distance = np.hypot(CENTRES - x, CENTRES[:, None] - y)
        picture[..., 0] = 255 * (RADIUS + 0.5 - distance).clip(0, 1)
        if self.noisy:
            picture[-MARGIN:] = self.np_random.integers(256, size=(MARGIN, SIDE, 3))
        return picture
