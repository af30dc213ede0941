"""Goals and other context: `solve` finds them under any name, and no method drops them."""

from dataclasses import replace

import numpy as np
import pytest

from distcov.algorithms.codex_landmarks.reward_table import RewardTable
from distcov.algorithms.codex_landmarks.solver import LandmarkSolver
from distcov.algorithms.goals.success import Outcomes
from distcov.algorithms.goals.task import find_task
from distcov.models.context import needed_context, share_left_out
from distcov.models.landmarks.metric import fit_encoder
from distcov.models.landmarks.placement import place_landmarks
from distcov.policies import UniformPolicy
from distcov.sampling.datasets import evaluate
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from tests.goals import GoalLine, Hairpin, Idle, InOtherUnits, Relative, Unnamed, Wind, uniform_data
from tests.small import learned


class Sparse(Unnamed):
    def pay(self):
        return float(abs(self.x - self.goal) < 0.7)


def task_of(env, reward=None, **settings):
    environment, data = uniform_data(env, **settings)
    return find_task(lambda: [data], environment, reward, Seed(0))


def solved(env, **settings):
    """The method that `solve` takes after a run on landmarks, and its policy's return."""
    environment, data = uniform_data(env, episodes=250)
    task = find_task(lambda: [data], environment, None, Seed(0))
    policy, method = learned(environment, data, Seed(0), LandmarkSolver(), task, **settings)
    return method, evaluate(Sampler(environment, 40), policy, 200, Seed(1)).returns.mean()


@pytest.mark.slow
@pytest.mark.parametrize("env", [GoalLine, Unnamed])
def test_a_goal_under_any_name_is_solved_for(env):
    method, earned = solved(env, updates=2000, hidden=(64, 64))
    assert method == "goals"
    assert earned > -11


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "asked", "used", "least"),
    [
        (InOtherUnits, None, "fqi", -15),
        (Relative, None, "fqi", -18),
        (InOtherUnits, "landmarks", "landmarks", -25),
        (Wind, None, "landmarks", 30),
        (Idle, None, "landmarks", 30),
    ],
)
def test_other_context_is_kept(env, asked, used, least):
    method, earned = solved(env, method=asked)
    assert method == used
    assert earned > least


@pytest.mark.parametrize(
    ("env", "axis"),
    [(Unnamed, [1, 0]), (Sparse, [1, 0]), (Wind, [1, 0]), (Relative, [1, 1]), (Idle, None)],
)
def test_context_is_needed_if_the_reward_or_the_moves_depend_on_it(env, axis):
    _, data = uniform_data(env)
    axes, _ = needed_context([data], fit_encoder(data), len(data), Seed(0))
    np.testing.assert_allclose((axes / axes[:1]).T.ravel(), axis or [], atol=1e-4)


def test_context_that_nothing_depends_on_splits_no_cell():
    _, data = uniform_data(Idle)
    other = data.observations * [0, 1] + [7, 0]
    for landmarks in (
        place_landmarks(lambda: [data], data.spaces, len(data), Seed(0)),
        RewardTable.fit(lambda: [data], None, Seed(0)).table.landmarks,
    ):
        np.testing.assert_array_equal(landmarks.cells(data.observations), landmarks.cells(other))


def test_a_metric_that_leaves_the_goal_out_is_found_out():
    for env, least, most in ((Unnamed, 0.3, 1), (Idle, -0.05, 0.1)):
        _, data = uniform_data(env)
        assert least < share_left_out([data], lambda rows: rows[:, 1:], len(data), Seed(0)) < most


def test_a_sparse_reward_shows_its_goal_and_its_radius():
    task = task_of(Sparse)
    assert (task.columns.achieved, task.columns.desired) == ((1,), (0,))
    assert task.reached(np.array([[3.69], [3.71]]), np.full((2, 1), 3.0)).tolist() == [True, False]


def test_compute_reward_serves_where_the_data_holds_no_success():
    task = task_of(Hairpin, episodes=5, horizon=5)
    assert task.reached(np.array([[0, 0.29], [0, 0.31]]), np.zeros((2, 2))).tolist() == [1, 0]


def test_a_compute_reward_that_fails_or_disagrees_is_not_believed():
    class Failing(GoalLine):
        def compute_reward(self, achieved, desired, info):
            return info["missing"]

    class Other(GoalLine):
        def compute_reward(self, achieved, desired, info):
            return (np.abs(achieved - desired) < 3)[:, 0]

    for task in map(task_of, (Failing, Other)):
        assert (task.reached, task.unfit_because) == (None, "")


def test_a_reward_for_a_place_is_one_goal_unless_the_way_there_costs_dearly():
    def pay(cost):
        def reward(data):
            x = data.next_observations[:, 0]
            return (np.abs(x - 8) < 1) - cost * (np.abs(x - 6.5) < 0.3)

        return reward

    task = task_of(GoalLine, pay(0))
    assert (7.05 < task.goal[0] < 8.95, task.unfit_because) == (True, "")
    assert task_of(GoalLine, pay(10)).unfit_because == "the reward is not one for being at a goal"
    assert task_of(Idle) is None


def test_success_is_what_the_environment_says_where_it_does():
    class Lenient(GoalLine):
        def step(self, action):
            return *super().step(action)[:4], {"success": abs(self.x - self.goal) < 2}

    environment, data = uniform_data(Lenient, episodes=20)
    task = find_task(lambda: [data], environment, None, Seed(0))
    played = evaluate(Sampler(environment, 40), UniformPolicy(data.spaces), 100, Seed(1))
    told, own = (Outcomes.of(task, played, is_own).reached for is_own in (False, True))
    np.testing.assert_array_equal(told, played.last.rewards > -2)
    np.testing.assert_array_equal(own, played.last.rewards >= -task.unit[0])
    assert Outcomes.of(replace(task, top_reward=-1), played, True).rule == "the reward"
