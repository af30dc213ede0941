import numpy as np
import pytest

from distcov.algorithms.goals.counts import AchievedGoals, GoalReward, step_unit
from distcov.algorithms.goals.learner import GoalLearner, GoalValues
from distcov.algorithms.goals.planner import candidate_goals
from distcov.algorithms.goals.replay import (
    FUTURE_SHARE,
    MAX_STEPS_AHEAD,
    REWARD_WIDTH,
    Hindsight,
    goal_inputs,
)
from distcov.algorithms.goals.waypoints import REACH, GoalMap
from distcov.data import Dataset
from distcov.models.landmarks.cells import NearLandmarks
from distcov.networks import Mlp
from distcov.seeds import Seed
from distcov.spaces.goals import GoalColumns
from tests.goals import GoalLine, Hairpin, uniform_data

UNIT = np.float32([0.5])


def replay_of(env, data=None, discount=0.8):
    environment, played = uniform_data(env, episodes=60, horizon=60)
    data = played if data is None else data(played)
    return Hindsight(data, goal_inputs(data, environment.goals, UNIT), discount)


def goals_of(replay, batch):
    return replay.data.observations[batch.rows, 0] + UNIT * np.sinh(batch.inputs[:, -1])


def test_most_goals_were_achieved_later_in_their_own_episode():
    replay = replay_of(GoalLine)
    data, batch = replay.data, replay.sample(200, np.random.default_rng(0))
    goals = goals_of(replay, batch)
    for row, goal in list(zip(batch.rows, goals, strict=True))[: int(FUTURE_SHARE * 200)]:
        later = data.next_observations[row : row + min(MAX_STEPS_AHEAD, 60 - data.steps[row]), 0]
        assert np.abs(later - goal).min() < 1e-4
    distances = np.abs(data.next_observations[batch.rows, 0] - goals) / UNIT
    np.testing.assert_allclose(
        batch.rewards[:, 0] / (1 - 0.8), np.exp(-distances / REWARD_WIDTH), atol=1e-4
    )


def test_rows_out_of_order_take_goals_near_their_own():
    replay = replay_of(GoalLine, lambda data: data[np.random.default_rng(0).permutation(len(data))])
    batch, first = replay.sample(2000, np.random.default_rng(0)), int(FUTURE_SHARE * 2000)
    own = replay.data.next_observations[batch.rows, 0]
    steps = np.abs(goals_of(replay, batch) - own)[:first] / UNIT
    assert np.quantile(steps, 0.25) < 1 < np.quantile(steps, 0.75)


def test_values_are_those_of_walking_straight_to_the_goal():
    replay, rng, discount = replay_of(GoalLine), np.random.default_rng(0), 0.8
    learner = GoalLearner(GoalValues.untrained(replay, (32, 32), rng), replay, rng)
    for rate in np.linspace(3e-3, 1e-4, 1500):
        learner.update(rate)
    away, rows = np.arange(1, 6), np.full((5, 3), 5, np.float32)
    values = learner.values(rows, np.float32(5 + UNIT * away[:, None]))
    steps = np.arange(200)[:, None]
    paid = np.exp(-(away - 1 - steps).clip(0) / REWARD_WIDTH)
    np.testing.assert_allclose(values, (1 - discount) * (discount**steps * paid).sum(0), atol=0.08)


def map_of(points, edges, crossings=None):
    identity = Mlp((np.eye(2),), (np.zeros(2),), ("linear",))
    points, edges = np.float32(points), np.array(edges)
    crossings = np.ones(edges.shape[1]) if crossings is None else np.array(crossings)
    return GoalMap(np.ones(2), NearLandmarks(identity, 0.5, (points,)), points, edges, crossings)


@pytest.mark.parametrize(("other_exits", "length"), [(5, 1), (500, 7)])
def test_a_way_avoids_an_edge_that_is_hardly_ever_taken(other_exits, length):
    points, edges = [(0, 0), (0, 1), (3, 0), (3, 1)], [[0, 0, 2, 3], [1, 2, 3, 1]]
    chart = map_of(points, edges, [1, other_exits, 1, 1])
    assert chart.steps_from([0])[1] == pytest.approx(length, abs=1e-3)


def test_a_waypoint_lies_within_reach_and_before_the_way_bends_back():
    out, back = [(x, 0) for x in range(30)], [(x, 2) for x in reversed(range(30))]
    chart = map_of(out + back, [range(59), range(1, 60)])
    here = np.array([[0, 0], [25, 0], [10, 2], [0, 2]], float)
    goals = np.array([[0.1, 2.1], [0.1, 2.1], [0.1, 2.1], [5.1, 0]])
    far, bend, near, unknown = chart.waypoints(here, goals)
    assert far.tolist() in ([REACH - 1, 0], [REACH, 0])
    assert bend[0] >= 28
    np.testing.assert_allclose([near, unknown], goals[2:])


def test_the_map_does_not_cross_a_thin_wall():
    class Anywhere(Hairpin):
        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.place = self.np_random.uniform(0, [8, 2])
            return self.show(), {}

    environment, data = uniform_data(Anywhere, episodes=400, actions="continuous")
    halves = [data[: len(data) // 2], data[len(data) // 2 :]]
    visits = AchievedGoals.fit(lambda: halves, environment.goals, Seed(0))
    assert visits.counts.sum() == len(data) + 400
    start, end = visits.map.landmarks.cells(np.float32([[1, 0.5], [1, 1.5]]))
    assert visits.map.steps_from([start])[end] * visits.map.unit[0] > 11  # 6 there, and 6 back


def test_the_unit_ignores_rest_and_a_glitch_and_follows_each_field():
    moves = np.zeros((20_000, 3))
    moves[:2000], moves[0] = [3, 4, 0.01], 1e6
    assert step_unit(moves, GoalColumns(((0, 1), (2,)))) == pytest.approx([5, 5, 0.01])


def test_most_goals_lie_where_there_is_a_way_back_and_the_rarest_are_likeliest():
    chart = map_of([(0, 0), (1, 0), (2, 0), (2, -9)], [[0, 1, 1, 2, 2], [1, 0, 2, 1, 3]])
    visits = AchievedGoals(GoalColumns(((0, 1),)), chart, np.ones(4), np.ones(4), 0)
    paid = GoalReward(visits, np.array([0.1, 0.2, 0.4, 10]))
    goals = candidate_goals(paid, np.zeros((1, 2)), np.random.default_rng(0))
    start, middle, edge, floor = np.bincount(visits.cells(goals)) / len(goals)
    assert start < middle < edge
    assert floor == pytest.approx(0.2, abs=0.07)


def test_a_column_that_never_varied_is_not_read():
    environment, data = uniform_data(GoalLine, episodes=2)
    still = Dataset.join([data[:1]] * 3)
    inputs = goal_inputs(still, environment.goals, UNIT)
    assert not inputs.of_state(data.observations).any()
