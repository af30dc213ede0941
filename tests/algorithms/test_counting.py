import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.cell_reward import shared
from distcov.data import Transitions
from distcov.envs import ArrayEnv
from tests.small import QUICK, Ladder, sampler_and_cells


class Gallery(ArrayEnv):
    """Action 1 shows a picture never seen before, and the other three keep the last one."""

    def __init__(self):
        self.observation_space = gym.spaces.Box(0, 255, (12,), np.uint8)
        self.action_space = gym.spaces.Discrete(4)

    def start(self, episodes, rng, training):
        return rng.integers(256, size=(episodes, 12), dtype=np.uint8)

    def advance(self, state, actions, step, rng):
        state = np.where(actions[:, None] == 1, self.start(len(state), rng, False), state)
        return state, np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state


def test_a_shared_reward_pays_each_cell_once_in_a_batch():
    _, cells = sampler_and_cells(Ladder, 3)
    rows = np.float32([[0], [2], [0], [0]])
    batch = Transitions(rows, np.zeros(4, int), rows, np.zeros(4, int))
    np.testing.assert_allclose(shared(lambda _: np.full(4, 6.0), cells)(batch), [2, 6, 2, 2])


@pytest.mark.parametrize(("share", "moves_on"), [(None, True), (False, False)])
def test_where_new_cells_never_run_out_the_cover_learns_to_move_on(share, moves_on, tmp_path):
    settings = QUICK | {
        "rounds": 2,
        "horizon": 5,
        "planner": {"iterations": 30, "batch_steps": 500},
    }
    algorithm = {"name": "linf", "share_rewards": share}
    run = distcov.run(
        env=Gallery, cells={"kind": "exact"}, algorithm=algorithm, **settings, out=tmp_path
    )
    pictures = Gallery().start(100, np.random.default_rng(0), False)
    assert (run.cover.policies[-1].probabilities(pictures, 0)[:, 1].mean() > 0.6) == moves_on
