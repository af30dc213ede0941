"""The study's four environments, and their true cells, which only the scores read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.arrays import Array

NOWHERE = -1


@dataclass(frozen=True)
class Arena:
    env: Any
    """The `env` of a config."""
    horizon: int
    cells: Callable[[Any], Array]
    """The cell of each of a batch of observations, or `NOWHERE` if one does not tell. An
    environment that gives a `hidden_state` is scored on that."""
    goals: Callable[[Any], Array] | None = None
    """Coarser cells to serve as goals."""


def grid(points: Array, low: Any, high: Any, bins: Any) -> Array:
    bins = np.broadcast_to(bins, points.shape[1])
    places = (points - np.array(low)) / np.subtract(high, low) * bins
    return np.ravel_multi_index(places.astype(int).T, bins, mode="clip")


def car_cells(observations: Array) -> Array:
    return grid(observations, (-1.2, -0.07), (0.6, 0.07), (12, 11))


def acrobot_cells(observations: Array, bins: int = 8) -> Array:
    """On both angles and both velocities."""
    angles = np.arctan2(observations[:, [1, 3]], observations[:, [0, 2]])
    high = np.pi * np.array([1, 1, 4, 9])
    return grid(np.hstack([angles, observations[:, 4:]]), -high, high, bins)


def acrobot_goals(observations: Array) -> Array:
    return acrobot_cells(observations, bins=4)


def maze_cells(observations: dict[str, Array]) -> Array:
    """The squares of the maze's own map, of which 46 are free."""
    return grid(observations["achieved_goal"], (-6, -4.5), (6, 4.5), (12, 9))


class FixedRooms(gym.Wrapper):
    """MiniGrid-FourRooms-v0 with the doors, start and goal of seed 0, and its usual partial view.

    Nothing in these rooms moves, so each view is drawn only once, which saves most of the time.
    """

    def __init__(self) -> None:
        super().__init__(gym.make("minigrid:MiniGrid-FourRooms-v0").unwrapped)
        rooms, draw = self.env, self.env.gen_obs
        views: dict[tuple[int, ...], Any] = {}

        def remembered() -> Any:
            if (pose := (*rooms.agent_pos, rooms.agent_dir)) not in views:
                views[pose] = draw()
            return views[pose]

        rooms.gen_obs = remembered

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=0)[0], self.info()

    def step(self, action: Any) -> Any:
        return *self.env.step(action)[:-1], self.info()

    def info(self) -> dict[str, int]:
        x, y = self.env.agent_pos
        return {"hidden_state": x * self.env.height + y}


def room_cells(observations: dict[str, Array]) -> Array:
    """The agent's square, where no other square has the same view."""
    images, squares = observations["image"].astype(np.uint8), _squares_of_views()
    views = zip(observations["direction"].tolist(), map(bytes, images), strict=True)
    return np.array([squares.get(view, NOWHERE) for view in views])


@cache
def _squares_of_views() -> dict[tuple[int, bytes], int]:
    env, squares = FixedRooms(), {}
    env.reset()
    rooms = env.unwrapped
    for x, y, direction in np.ndindex(rooms.width, rooms.height, 4):
        if rooms.grid.get(x, y) is None:
            rooms.agent_pos, rooms.agent_dir = (x, y), direction
            view, square = (direction, bytes(rooms.gen_obs()["image"])), env.info()["hidden_state"]
            squares[view] = NOWHERE if view in squares else square
    return squares


MAZE = {"id": "PointMaze_Large-v3", "reset_options": {"reset_cell": [1, 1]}}
ROOMS = {"id": f"{__file__}:FixedRooms", "task_episodes": 64}
ARENAS = {
    "mountaincar": Arena("distcov/MountainCar-v0", 200, car_cells),
    "acrobot": Arena("Acrobot-v1", 500, acrobot_cells, acrobot_goals),
    "maze": Arena(MAZE, 800, maze_cells),
    "rooms": Arena(ROOMS, 100, room_cells),
}
