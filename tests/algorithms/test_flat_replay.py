import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from distcov.algorithms.linf_learned.flat_replay import FlatReplay
from distcov.models.spread import farthest_points


def replay_of(rows, size):
    replay = FlatReplay(rows[:0], lambda rows: rows, size)
    for part in np.array_split(rows, 7):
        replay.add(part)
    return replay


@pytest.mark.parametrize("seed", range(3))
def test_no_point_is_farther_from_the_chosen_than_they_are_from_each_other(seed):
    points = np.random.default_rng(seed).standard_normal((500, 3))
    chosen = points[farthest_points(points, 40)]
    assert len(chosen) == 40
    assert cdist(points, chosen).min(axis=1).max() <= pdist(chosen).min()


def test_a_skewed_stream_gives_an_even_sample():
    rows = np.random.default_rng(0).random((50_000, 1), "f") ** 6
    assert (rows < 0.25).mean() > 0.75
    quarters, _ = np.histogram(replay_of(rows, 200).rows, 4, (0, 1))
    np.testing.assert_allclose(quarters, 50, atol=15)


@pytest.mark.parametrize("columns", [2, 100])
def test_each_of_a_few_states_is_kept_once_however_rare(columns):
    rng = np.random.default_rng(0)
    states = rng.random((30, columns), "f")
    rows = rng.permutation(np.concatenate([states, np.repeat(states[:1], 5000, axis=0)]))
    assert sorted(map(tuple, replay_of(rows, 64).rows)) == sorted(map(tuple, states))


def test_a_columns_units_do_not_matter():
    rows = np.random.default_rng(0).random((3000, 2), "f")
    stretch = np.float32([8, 1])
    assert np.array_equal(replay_of(rows, 50).rows * stretch, replay_of(rows * stretch, 50).rows)
