"""A small environment that is seen through images, in each layout that people use."""

import gymnasium as gym
import numpy as np

SIDE = 32
LAYOUTS = ("last", "first", "grey", "stack", "stack last", "colour stack", "dict", "bytes dict")


class Room(gym.Env):
    """A dot walks in a room with a wall. It starts at the top left, and the door is at the bottom.

    With `noise`, the last rows are drawn anew at each step. With `drifter`, a second dot wanders
    there by itself.
    """

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    MOVES = np.array([[0, 1], [0, -1], [1, 0], [-1, 0]])

    def __init__(self, layout="last", noise=False, drifter=False, limit=40, render_mode=None):
        self.layout, self.noise, self.drifter, self.limit = layout, noise, drifter, limit
        self.render_mode = render_mode
        self.place, self.frames = np.zeros(2), [np.zeros((SIDE, SIDE, 3), np.uint8)] * 4
        self.action_space = gym.spaces.Discrete(4)
        first = self._observation()
        image = gym.spaces.Box(0, 255, (first["image"] if "dict" in layout else first).shape, "B")
        self.observation_space = {
            "dict": gym.spaces.Dict(image=image, height=gym.spaces.Box(-np.inf, np.inf, (1,))),
            "bytes dict": gym.spaces.Dict(image=image, side=gym.spaces.Discrete(2, start=-1)),
        }.get(layout, image)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.steps = self.np_random.uniform(2, 3, 2), 0
        self.drift = self.np_random.uniform(0, SIDE)
        self.frames = [self._draw()] * 4
        return self._observation(), {}

    def step(self, action):
        moved = (self.place + self.MOVES[action] * self.np_random.uniform(1.5, 2.5)).clip(1, 25)
        if moved[0] > 19 or (moved[1] > 13) == (self.place[1] > 13):
            self.place = moved
        self.drift = (self.drift + self.np_random.normal()) % SIDE
        self.frames, self.steps = [*self.frames[1:], self._draw()], self.steps + 1
        return self._observation(), float(self.place[1] > 13), False, self.steps >= self.limit, {}

    def render(self):
        return self.frames[-1]

    def _draw(self):
        frame = np.zeros((SIDE, SIDE, 3), np.uint8)
        frame[:20, 13, 2] = 90
        frame[..., 0] = _dot(*self.place)
        if self.drifter:
            frame[..., 1] = _dot(29, self.drift)
        if self.noise:
            frame[28:] = self.np_random.integers(256, size=(4, SIDE, 3))
        return frame

    def _observation(self):
        frame, greys = self.frames[-1], [frame.max(axis=2) for frame in self.frames]
        return {
            "last": frame,
            "first": frame.transpose(2, 0, 1),
            "grey": greys[-1],
            "stack": np.stack(greys),
            "stack last": np.stack(greys, axis=2),
            "colour stack": np.stack(self.frames),
            "dict": {"image": frame, "height": np.float32(self.place[:1] - 0.25)},
            "bytes dict": {"image": frame, "side": int(self.place[1] > 13) - 1},
        }[self.layout]


def _dot(row, column):
    return 255 * np.outer(*np.exp(-((np.arange(SIDE) - np.array([[row], [column]])) ** 2) / 3))


def places(pictures):
    """(n, 2): the row and column of the dot in pictures of the layout `last`."""
    red = pictures[:, :28, :, 0].reshape(len(pictures), -1)
    return np.column_stack(np.divmod(red.argmax(axis=1), SIDE))
