import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from distcov.algorithms.codex_landmarks.planner import value_iteration
from distcov.algorithms.codex_landmarks.simulation import simulator_of
from distcov.data import Dataset, Transitions
from distcov.envs import published_mdp
from distcov.envs.builtin.maze import Maze
from distcov.models.landmarks import cells as landmarks
from distcov.models.landmarks.cells import ExactLandmarks, NearLandmarks
from distcov.models.landmarks.metric import fit_encoder
from distcov.models.landmarks.placement import frames, place_landmarks
from distcov.models.landmarks.table import LandmarkTable
from distcov.policies import UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import ActionSet, Spaces
from tests.small import sampler_and_cells


def uniform_data(sampler, episodes):
    played = sampler.collect(UniformPolicy(sampler.spaces), episodes, Seed(0), rewards=True)
    return Dataset.of(played, sampler.spaces)


def table_of(data):
    placed = place_landmarks(lambda: [data], data.spaces, len(data), Seed(0))
    return LandmarkTable.of(data.spaces, placed, [data])


def moves(path):
    return Transitions(path[:-1], np.zeros(len(path) - 1), path[1:], np.arange(len(path) - 1))


WALK = np.random.default_rng(0).normal(0, [1, 0.01], (5000, 2)).cumsum(axis=0)


def test_the_metric_is_in_steps_whatever_linear_map_the_observations_went_through():
    points = fit_encoder(moves(WALK))(WALK)
    np.testing.assert_allclose(np.diff(points, axis=0).std(axis=0), 1, atol=0.02)
    mapped = WALK @ (np.random.default_rng(1).normal(size=(2, 8)) * np.logspace(-6, 6, 8)) + 3e-4
    for seen in (mapped, np.float32(mapped)):
        found = fit_encoder(moves(seen))(seen)
        assert found.shape[1] == 2
        np.testing.assert_allclose(pdist(found[::50]), pdist(points[::50]), rtol=0.02)


def test_noise_and_what_never_moves_are_left_out():
    noise = np.random.default_rng(1).normal(0, 100, (len(WALK), 3))
    encoder = fit_encoder(moves(np.column_stack([WALK, noise, np.full(len(WALK), 7)])))
    (weight,) = encoder.weights
    assert weight.shape[1] == 2
    assert np.abs(noise @ weight[2:5]).max() < 0.2
    assert not weight[5].any()


def test_a_net_is_as_dense_as_its_radius_and_growing_keeps_its_cells(monkeypatch):
    monkeypatch.setattr(landmarks, "CHUNK", 500)
    encoder = fit_encoder(moves(WALK))
    early = NearLandmarks(encoder, 3.0).grown(WALK[:2000])
    late = early.grown(WALK)
    points = np.concatenate(late.blocks)
    distances = cdist(encoder(WALK), points)
    assert distances.min(axis=1).max() <= 3 <= pdist(points).min()
    np.testing.assert_array_equal(late.cells(WALK), distances.argmin(axis=1))
    assert late.blocks[0] is early.blocks[0]
    assert late.grown(WALK) is late
    assert len(pickle.dumps(late)) < 2 * points.nbytes


def test_exact_landmarks_number_observations_as_they_come():
    first = ExactLandmarks().grown(np.float32([[0, 1], [-0.0, 1], [2, 1]]))
    both = first.grown(np.float32([[2, 1], [5, 5]]))
    rows = np.float32([[0, 1], [2, 1], [5, 5], [9, 9]])
    assert sorted(first.cells(rows)) == [0, 1, 2, 2]
    assert both.cells(rows).tolist() == [*first.cells(rows[:2]), 2, 3]


def test_barriers_leave_few_cells_on_both_sides_of_a_wall():
    maze = Maze(3, loops=0)
    data = uniform_data(
        sampler_and_cells(lambda: Maze(3, loops=0), 100, actions="continuous")[0], 300
    )
    split = table_of(data).landmarks

    def strays(landmarks):
        """The observations that a wall parts from the square of most of their cell's."""
        cells, squares = landmarks.cells(data.observations), np.rint(data.observations).astype(int)
        counts = np.zeros((landmarks.count, 9))
        np.add.at(counts, (cells, squares @ [3, 1]), 1)
        offsets = maze.squares[counts.argmax(axis=1)][cells] - squares
        axis, forward = np.abs(offsets).argmax(axis=1), (offsets.sum(axis=1) > 0).astype(int)
        return np.mean(
            (np.abs(offsets).sum(axis=1) == 1) & ~maze.passages[*squares.T, axis, forward]
        )

    assert strays(replace(split, barriers=None)) > 0.03
    assert strays(split) < strays(replace(split, barriers=None)) / 10


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_jittered_action_stays_in_the_box_and_in_its_column(size):
    box = gym.spaces.Box(-2, 2, (size,))
    actions = ActionSet(Spaces.of(box, box, kind="continuous").actions)
    columns = np.arange(actions.count).repeat(200)
    codes = actions.codes(columns, np.random.default_rng(0))
    assert actions.count == (3**size if size <= 3 else 17)
    assert 0.99 < np.abs(codes).max() <= 1
    np.testing.assert_array_equal(actions.columns(codes), columns)


@pytest.fixture(scope="module")
def lake():
    sampler, _ = sampler_and_cells(lambda: gym.make("FrozenLake-v1"), 30)
    known = published_mdp(sampler.source)
    data = uniform_data(Sampler(known, 30), 60_000)
    return known, data, table_of(data)


def test_values_in_the_table_are_those_of_gymnasiums_own(lake):
    known, data, table = lake
    paid = np.bincount(table.pairs(data.observations, data.actions), data.rewards, 64)
    values = value_iteration(table, paid.reshape(4, 16) / np.maximum(table.tries, 1), 0.9, 200)

    true, rules = np.zeros(16), gym.make("FrozenLake-v1").unwrapped.P
    for _ in range(200):
        true = [
            max(
                sum(p * (r + 0.9 * true[x] * (not end)) for p, x, r, end in rules[s][a])
                for a in range(4)
            )
            for s in range(16)
        ]
    np.testing.assert_allclose(
        values.max(axis=0)[table.landmarks.cells(known.rows)], true, atol=0.04
    )


def test_counting_in_parts_gives_the_same_table(lake):
    _, data, table = lake
    middle = np.flatnonzero(data.steps == 0)[1000]
    parts = LandmarkTable.of(data.spaces, table.landmarks, [data[:middle], data[middle:]])
    assert (parts.transitions != table.transitions).nnz == 0
    assert parts.starts.sum() == 60_000
    assert table.shape == (4, len(np.unique(frames(data))))


def test_the_simulator_has_the_true_occupancy(lake):
    known, data, table = lake
    sampler = Sampler(simulator_of(table, [data]), 5)
    played = sampler.collect(UniformPolicy(data.spaces), 20_000, Seed(1))
    found = np.bincount(played.observations[4, played.alive[4], 0].astype(int), minlength=16)
    true = known.mdp.occupancy(np.zeros((0, 16), np.uint8), 4).sum(axis=1)
    np.testing.assert_allclose(found / 20_000, true, atol=0.01)
