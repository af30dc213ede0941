import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.sparse.csgraph import connected_components

from distcov.envs.builtin.maze import Maze


def links(maze):
    size = len(maze.passages)
    matrix = np.zeros((size**2, size**2), bool)
    for x, y, axis, forward in np.argwhere(maze.passages):
        matrix[x * size + y, x * size + y + (size, 1)[axis] * (2 * forward - 1)] = True
    return matrix


@pytest.mark.parametrize("seed", range(3))
def test_without_loops_the_passages_are_a_spanning_tree(seed):
    matrix = links(Maze(6, loops=0, seed=seed))
    assert (matrix == matrix.T).all()
    assert (matrix.sum(), connected_components(matrix)[0]) == (2 * 35, 1)
    assert (matrix != links(Maze(6, loops=0, seed=seed + 1))).any()


def test_a_step_crosses_no_wall():
    maze, rng = Maze(5, loops=0.2), np.random.default_rng(0)
    near = links(maze) | np.eye(25, dtype=bool)
    places = rng.uniform(-0.49, 4.49, (5000, 2))
    moved, _, _ = maze.advance(places, rng.uniform(-1, 1, (5000, 2)), 0, rng)
    (x, y), (next_x, next_y) = np.rint([places, moved]).astype(int).transpose(0, 2, 1)
    assert near[5 * x + y, 5 * next_x + y].all()
    assert near[5 * next_x + y, 5 * next_x + next_y].all()
    assert 0.2 < np.mean((x != next_x) | (y != next_y)) < 0.7


def test_it_is_a_gymnasium_environment():
    env = gym.make("distcov/Maze-v0", size=3)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.spec.max_episode_steps == 50
