import numpy as np
import pytest
from gymnasium import spaces as gs

from distcov.spaces import CellAxis, ExactCells, GridCells, Spaces


def grid(*axes, open_ends=None):
    axes = [CellAxis(str(index), *axis) for index, axis in enumerate(axes)]
    return GridCells(np.asarray, axes, "", open_ends=open_ends)


def test_counts_match_numpys_histogram():
    cells = grid((-1.2, 0.6, 12), (-0.07, 0.07, 11))
    rows = np.random.default_rng(0).uniform([-1.2, -0.07], [0.6, 0.07], (5000, 2))
    expected, *_ = np.histogram2d(*rows.T, [12, 11], [(-1.2, 0.6), (-0.07, 0.07)])

    keys = cells.keys(rows)

    np.testing.assert_array_equal(np.bincount(keys, minlength=cells.count), expected.ravel())
    np.testing.assert_array_equal(cells.bins_of(keys).T, np.unravel_index(keys, (12, 11)))


@pytest.mark.parametrize("high", [1e-8, 1.0, 3e8])
@pytest.mark.parametrize("open_ends", [None, np.ones((2, 1), bool)])
def test_an_observation_equal_to_high_is_in_the_last_bin(high, open_ends):
    cells = grid((0, high, 4), open_ends=open_ends)
    keys = cells.keys(high * np.array([[0], [0.1], [0.9], [1]]))
    assert (keys - keys[0]).tolist() == [0, 0, 3, 3]


def test_an_axis_without_width_is_one_bin():
    cells = grid((2, 2, 1), (0, 1, 2))
    assert cells.keys(np.array([[2, 0.1], [2, 0.9]])).tolist() == [0, 1]


def test_only_open_ends_keep_far_values_apart():
    cells = grid((0, 1, 4), (0, 1, 1), open_ends=np.array([[False, False], [True, False]]))
    values = np.array([-50, -1, 0.1, 0.9, 1.1, 2, 10, 100, 3e38])
    keys = cells.keys(np.column_stack([values, np.zeros(9)]))
    assert cells.count is None
    assert keys[0] == keys[1] == keys[2]
    assert (np.diff(keys[2:]) > 0).all()
    assert cells.bins_of(keys)[:, 0].tolist() == [0, 0, 0, 3, 3, 3, 3, 3, 3]


def test_a_grid_too_large_to_number_still_gives_each_cell_a_key():
    cells = grid(*[(0, 1, 1000)] * 20)
    rows = np.random.default_rng(0).integers(1000, size=(500, 20)) / 1000
    assert cells.count is None
    assert len(set(cells.keys(rows + 1e-4))) == 500
    np.testing.assert_array_equal(cells.keys(rows + 1e-4), cells.keys(rows + 9e-4))


def test_exact_cells_of_a_small_space_are_drawn_in_its_own_values():
    observations = Spaces.of(gs.MultiDiscrete([2, 3], start=[5, 0]), gs.Discrete(2)).observations
    cells = ExactCells(observations, "")
    keys = cells.keys(observations.rows([[6, 1]]))
    assert (cells.count, keys.tolist(), cells.bins_of(keys).tolist()) == (6, [4], [[1, 1]])
    assert cells.axes[0][1:] == (4.5, 6.5, 2)


def test_exact_cells_of_a_vast_space_are_hashed_without_collisions():
    observations = Spaces.of(gs.MultiBinary(200), gs.Discrete(2)).observations
    cells = ExactCells(observations, "")
    rows = (np.random.default_rng(0).random((20_000, 200)) < 0.01).astype(np.float32)
    keys = cells.keys(rows)
    assert len(set(keys)) == len({row.tobytes() for row in rows})
    assert (cells.count, cells.bins_of(keys).shape) == (None, (20_000, 0))
