"""Two lanes that look alike, and meet only at their far end."""

import gymnasium as gym
import numpy as np
import pytest

from distcov.algorithms.codex_landmarks.aliasing import in_hidden_states
from distcov.algorithms.codex_landmarks.reward_table import RewardTable
from distcov.algorithms.codex_landmarks.solver import plan_in_hidden_states
from distcov.models.landmarks.cells import NearLandmarks
from distcov.models.landmarks.placement import frames
from distcov.models.landmarks.table import LandmarkTable
from distcov.networks import Mlp
from tests.models.test_landmarks import uniform_data
from tests.small import sampler_and_cells

LENGTH, WIDTH = 6, 3


class Hairpin(gym.Env):
    """A wall runs along y = 0, up to the last column. A step onto it bounces back."""

    observation_space = gym.spaces.Box(-10, 10, (2,))
    action_space = gym.spaces.Discrete(4)

    def __init__(self, wall=True):
        self.wall = wall

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side = options["side"] if options else self.np_random.choice([-1, 1])
        self.x, self.y = 0, self.side
        return np.float32([self.x, self.y]), {}

    def step(self, action):
        right, up = [(1, 0), (-1, 0), (0, 1), (0, -1)][action]
        if self.wall and self.y == 0 and self.x < LENGTH:
            right, up = 0, self.side
        self.x, self.y = np.clip([self.x + right, self.y + up], [0, -WIDTH], [LENGTH, WIDTH])
        self.side = np.sign(self.y) or self.side
        return np.float32([self.x, self.y]), float(self.x == 0 and self.y > 0), False, False, {}


def explored(wall):
    sampler, _ = sampler_and_cells(lambda: Hairpin(wall), horizon=200)
    data = uniform_data(sampler, 100)
    net = NearLandmarks(Mlp((np.eye(2),), (np.zeros(2),), ("linear",)), 0.5).grown(frames(data))
    return data, LandmarkTable.of(data.spaces, net, [data])


def arrives(policy, seed):
    env, rng = Hairpin(), np.random.default_rng(seed)
    observation, _ = env.reset(options={"side": -1})
    for step in range(30):
        observation, reward, *_ = env.step(policy.act(observation, step, rng))
        if reward:
            return True
    return False


def test_the_plan_goes_round_a_wall_that_the_table_of_cells_would_cross():
    data, table = explored(wall=True)
    naive = RewardTable.of(table, lambda: [data], None).plan(None)
    careful = plan_in_hidden_states(table, data, None)
    assert not any(arrives(naive, seed) for seed in range(10))
    assert all(arrives(careful, seed) for seed in range(10))


@pytest.mark.parametrize("wall", [False, True])
def test_only_the_cells_on_a_wall_are_split(wall):
    data, table = explored(wall)
    states = in_hidden_states(data, table.landmarks).next_observations[:, 0]
    places = np.unique(np.column_stack([data.next_observations, states]), axis=0)[:, :2]
    cells, counts = np.unique(places, axis=0, return_counts=True)
    assert cells[counts > 1].tolist() == [[x, 0] for x in range(LENGTH) if wall]


def test_each_state_begins_where_the_last_ended():
    data, table = explored(wall=True)
    hidden = in_hidden_states(data, table.landmarks)
    assert (hidden.observations[1:] == hidden.next_observations[:-1])[data.steps[1:] > 0].all()
