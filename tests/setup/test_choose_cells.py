from functools import partial

import cloudpickle
import numpy as np
import pytest
from gymnasium import spaces as gs

from distcov.envs import CellSettings, EnvSettings, open_environment
from distcov.errors import InputError
from distcov.seeds import Seed
from tests.envs.toys import Sampled, Walk, opened
from tests.small import prepare

HERE = "tests.setup.test_choose_cells"
NO_MISSION = "Text is left out of observations: mission."
PLANE = gs.Box(0, 1, (2,))
ROBOT = gs.Dict(arm=gs.Dict(angle=PLANE, grip=gs.Discrete(3, start=1)), camera=gs.Box(0, 1, (9,)))


def prepared(space, seed=0, **settings):
    factory = partial(Sampled, space) if isinstance(space, gs.Space) else space
    environment = opened(lambda: cloudpickle.loads(cloudpickle.dumps(factory))(), 20)
    return prepare(environment, CellSettings(pilot_episodes=4, **settings), Seed(seed))


def radius(observations):
    return np.linalg.norm(observations, axis=1)


def quadrant(observations):
    return observations > 0


@pytest.mark.parametrize(
    ("space", "settings", "count", "description"),
    [
        (gs.Discrete(5, start=10), {}, 5, "exact, one for each of 5 states"),
        (gs.MultiBinary(100), {}, None, "exact, one for each distinct value"),
        (gs.Discrete(100), {"bins": 10}, 10, "a grid of 10 on"),
        (gs.Box(0, 6, (2,), int), {}, 49, "a grid of 7 × 7"),
        (PLANE, {}, 256, "a grid of 16 × 16"),
        (PLANE, {"bins": [48, 44]}, 2112, "a grid of 48 × 44"),
        (PLANE, {"bins": 10**6}, 10**12, "a grid of 1000000 × 1000000"),
        (gs.Box(np.float32([0, 2]), np.float32([1, 2])), {"bins": 5}, 5, "a grid of 5 × 1"),
        (gs.Box(-np.inf, np.inf, (2,)), {"low": -1, "high": [1, 2], "bins": 3}, 9, "3 × 3"),
        (gs.Box(0, 1, (3, 4)), {"dimensions": [0, -1]}, 256, "on observation[0], observation[11]"),
        (ROBOT, {"dimensions": "Arm"}, 16 * 16 * 3, "16 × 16 × 3 on Arm"),
        (ROBOT, {"dimensions": ["arm.grip"]}, None, "each distinct value of arm.grip"),
        (gs.Dict(observation=ROBOT["camera"], achieved_goal=PLANE, desired_goal=PLANE), {}, 256,
         "on achieved_goal"),
    ],
)  # fmt: skip
def test_the_cells_that_are_chosen(space, settings, count, description):
    cells = prepared(space, **settings).cells
    assert cells.count == count
    assert description in cells.description


def test_a_tiny_box_fills_its_grid_without_a_pilot():
    _, cells, episodes, env_steps = prepared(gs.Box(0, 1e-8, (1,)), bins=4)
    assert cells.keys(np.float32([[0], [3e-9], [6e-9], [1e-8]])).tolist() == [0, 1, 2, 3]
    assert (episodes, env_steps) == (0, 0)


def test_each_whole_number_has_its_own_bin():
    cells = prepared(gs.Box(-3, 45, (1,), int)).cells
    assert cells.keys(np.arange(-3, 46, dtype=np.float32)[:, None]).tolist() == list(range(49))


@pytest.mark.parametrize("bound", [np.inf, 3.4e38, 1000])
def test_missing_bounds_come_from_a_pilot_and_values_beyond_them_are_kept(bound):
    environment, cells, episodes, env_steps = prepared(partial(Walk, bound=bound))
    assert (episodes, env_steps) == (4, 80)
    assert all(-20 < axis.low < 0 < axis.high < 20 for axis in cells.axes)
    assert environment.spaces.observations.scale == tuple(axis[1:3] for axis in cells.axes)
    assert len(set(cells.keys(np.float32([[30, 0], [60, 0], [-60, 0], [0, 900]])))) == 4


def test_many_dimensions_are_hashed_so_that_near_observations_share_a_cell():
    cells = prepared(gs.Box(0, 1, (3, 4))).cells
    rows = np.random.default_rng(0).random((300, 12), np.float32)
    assert cells.description.startswith("hashed")
    assert (cells.count, cells.axes) == (None, ())
    assert len(set(cells.keys(rows))) > 100
    assert np.mean(cells.keys(rows) == cells.keys(rows + 1e-3)) > 0.9


def test_the_seed_decides_the_scale_and_the_cells():
    rows = np.random.default_rng(0).normal(size=(50, 9))
    first, again, other = (prepared(partial(Walk, (9,)), seed) for seed in (0, 0, 1))
    assert first.environment.spaces == again.environment.spaces != other.environment.spaces
    travelled = cloudpickle.loads(cloudpickle.dumps(again.cells))
    np.testing.assert_array_equal(first.cells.keys(rows), travelled.keys(rows))


def test_a_feature_function_is_binned_or_counted_exactly_by_its_type():
    rows = np.float32([[3, 4], [4, 3], [-5, 0], [0.1, 0.1]])
    binned = prepared(Walk, features=f"{HERE}:radius").cells.keys(rows)
    exact = prepared(Walk, features=f"{HERE}:quadrant").cells.keys(rows)
    assert binned[0] == binned[1] == binned[2] != binned[3]
    assert exact[0] == exact[1] == exact[3] != exact[2]


@pytest.mark.parametrize(
    ("space", "settings", "message"),
    [
        (PLANE, {"bins": [4, 4, 4]}, "has 3 entries, but cells are made on 2"),
        (PLANE, {"dimensions": [2]}, "columns are 0 to 1"),
        (PLANE, {"low": [2, 0]}, "above cells.high"),
        (PLANE, {"kind": "exact", "bins": 3}, "no bins"),
        (ROBOT, {"dimensions": ["camra"]}, "Did you mean 'camera'"),
        (gs.Box(0, 1, (100,)), {"kind": "grid"}, "100 axes"),
        (PLANE, {"features": "radius"}, "module:function"),
        (PLANE, {"features": "numpy:sum"}, "a row of numbers for each"),
        (ROBOT, {"features": f"{HERE}:quadrant"}, "raised TypeError"),
    ],
)
def test_cells_that_cannot_be_made_are_refused(space, settings, message):
    with pytest.raises(InputError, match=message):
        prepared(space, **settings)


@pytest.mark.parametrize(
    ("module", "name", "description", "notices"),
    [
        ("minigrid", "MiniGrid-FourRooms-v0", "exact", [NO_MISSION]),
        ("gymnasium_robotics", "PointMaze_Medium-v3", "on achieved_goal", []),
        ("mujoco", "HalfCheetah-v5", "hashed", []),
    ],
)  # fmt: skip
def test_environments_of_the_extras_need_only_their_id(module, name, description, notices):
    pytest.importorskip(module)
    environment = open_environment(EnvSettings(id=name), 50)
    assert environment.notices == notices
    cells = prepare(environment, CellSettings(pilot_episodes=2), Seed(0)).cells
    assert description in cells.description
