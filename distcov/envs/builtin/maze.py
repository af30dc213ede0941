"""A point in a generated maze with thin walls."""

import numpy as np
from gymnasium.spaces import Box

from distcov.arrays import Array
from distcov.envs.array_env import ArrayEnv, Hints
from distcov.errors import InputError
from distcov.spaces import CellAxis

MAX_SIZE = 100
REACH = 0.9
"""The longest move along each axis, in squares."""
CLEARANCE = 0.495
"""How far from the centre of its square a wall stops the point."""
BINS = 4
"""Default cells along each side of a square."""


class Maze(ArrayEnv):
    """`size` × `size` unit squares with whole numbers as centres, entered in the square (0, 0).

    The observation is the position, and the action the move. The passages are a random spanning
    tree, drawn from `seed`; each other wall is left out with probability `loops`. A step pays 1 if
    it ends in the last square, the one opposite the start.
    """

    def __init__(self, size: int = 10, loops: float = 0.1, seed: int = 0) -> None:
        if type(size) is not int or not 2 <= size <= MAX_SIZE or not 0 <= loops <= 1:
            raise InputError(
                f"the maze needs a whole size from 2 to {MAX_SIZE}, and loops from 0 to 1."
            )
        self.squares = np.indices((size, size)).reshape(2, -1).T
        self.passages = _passages(size, loops, np.random.default_rng(seed))
        self.observation_space = Box(-0.5, size - 0.5, (2,))
        self.action_space = Box(-1.0, 1.0, (2,))
        axes = tuple(CellAxis(label, -0.5, size - 0.5, BINS * size) for label in "xy")
        self.hints = Hints(axes=axes, marks={"start": (0, 0), "goal": (size - 1, size - 1)})

    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Array:
        return rng.uniform(-0.4, 0.4, (episodes, 2))

    def advance(
        self, state: Array, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        places = state.copy()
        for axis in (0, 1):
            squares, moves = np.rint(places).astype(int), REACH * actions[:, axis].clip(-1, 1)
            offsets = places[:, axis] + moves - squares[:, axis]
            passable = self.passages[*squares.T, axis, (moves > 0).astype(int)]
            stopped = offsets.clip(-CLEARANCE, CLEARANCE)
            places[:, axis] = squares[:, axis] + np.where(passable, offsets, stopped)
        in_goal = (np.rint(places) == self.squares[-1]).all(axis=1)
        return places, in_goal.astype(float), np.zeros(len(places), bool)

    def observe(self, state: Array, step: int, rng: np.random.Generator) -> Array:
        return state.astype(np.float32)


def _passages(size: int, loops: float, rng: np.random.Generator) -> Array:
    """(x, y, axis, backward or forward): whether that side of the square is open. By Kruskal."""
    passages = np.zeros((size, size, 2, 2), bool)
    parts = np.arange(size * size).reshape(size, size)
    for x, y, axis in rng.permutation(np.argwhere(np.ones((size, size, 2)))):
        here, there = (x, y), (x + 1 - axis, y + axis)
        if max(there) < size and (parts[here] != parts[there] or rng.random() < loops):
            parts[parts == parts[there]] = parts[here]
            passages[*here, axis, 1] = passages[*there, axis, 0] = True
    return passages
