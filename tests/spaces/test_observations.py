import json
import pickle

import numpy as np
import pytest
from gymnasium import spaces as gs
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import concatenate, create_empty_array

from distcov.errors import InputError
from distcov.spaces import Spaces, unstack

NESTED = gs.Dict(
    arm=gs.Tuple([gs.Box(-1, 1, (2, 2)), gs.Discrete(3, start=-1)]),
    lamps=gs.MultiBinary((2, 3)),
)
SPACES = [
    gs.Box(-2, 5, (3, 4)),
    gs.Box(-np.inf, np.inf, (2,), np.float64),
    gs.Box(-3.4e38, 3.4e38, (2,)),
    gs.Box(0, 1e-8, (1,)),
    gs.Box(np.float32([0, 2]), np.float32([1, 2])),
    gs.Box(0, 1, ()),
    gs.Box(0, 255, (4, 4, 3), np.uint8),
    gs.Box(-(2**40), 2**40, (2,), np.int64),
    gs.Box(0, 1, (3,), bool),
    gs.Box(-1, 1, (2,), np.float16),
    gs.Discrete(5, start=10),
    gs.Discrete(10**9),
    gs.MultiDiscrete([[2, 3], [4, 5]], start=[[0, -1], [7, 0]]),
    gs.MultiBinary(100),
    gs.Tuple([gs.Discrete(32), gs.Discrete(11), gs.Discrete(2)]),
    gs.Tuple([gs.Tuple([gs.Discrete(2), gs.Discrete(3)]), gs.Box(0, 1, (2,))]),
    NESTED,
]


def observations_of(space):
    return Spaces.of(space, gs.Discrete(2)).observations


def samples(space, count=7):
    space.seed(0)
    return [space.sample() for _ in range(count)]


@pytest.mark.parametrize("space", SPACES, ids=str)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_rows_restore_to_the_batch_that_gymnasium_would_stack(space, count):
    observations, values = observations_of(space), samples(space, count)
    stacked = concatenate(space, values, create_empty_array(space, count))

    rows = observations.rows(values)

    assert (rows.shape, rows.dtype) == ((count, observations.size), observations.dtype)
    assert data_equivalence(observations.restore(rows), stacked, exact=True)
    np.testing.assert_array_equal(observations.rows(stacked), rows)
    np.testing.assert_array_equal(observations.rows(unstack(stacked)), rows)


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_features_are_small_and_tell_observations_apart(space):
    observations = observations_of(space)
    rows = observations.rows(samples(space, 40))
    if observations.needs_scale:
        observations = observations.scaled_to(rows)

    features = observations.features(rows)

    assert (features.shape, features.dtype) == ((40, observations.feature_size), np.float32)
    assert 0.5 < np.abs(features).max() <= 1 + 1e-6
    assert len(np.unique(features, axis=0)) == len(np.unique(rows, axis=0))
    by_step = observations.features(rows.reshape(8, 5, -1))
    np.testing.assert_array_equal(by_step, features.reshape(8, 5, -1))


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_spaces_survive_strict_json_and_pickle(space):
    spaces = Spaces.of(space, gs.Box(-np.inf, np.inf, (5,)))
    rows = spaces.observations.rows(samples(space))
    spaces = Spaces(spaces.observations.scaled_to(rows), spaces.actions)
    features = spaces.observations.features(rows)

    loaded = Spaces.from_json(json.loads(json.dumps(spaces.to_json(), allow_nan=False)))

    assert loaded == spaces == pickle.loads(pickle.dumps(spaces))
    np.testing.assert_array_equal(loaded.observations.features(rows), features)


@pytest.mark.parametrize(
    "change",
    [
        {"dtype": "object"},
        {"shape": [10**6, 10**6]},
        {"low": [0, 0, 0]},
        {"low": [5]},
        {"high": [float("nan")]},
        {"module": "os"},
    ],
    ids=str,
)
def test_damaged_json_is_refused(change):
    data = Spaces.of(gs.Box(0, 1, (2,)), gs.Discrete(2)).to_json()
    data["observations"]["layout"].update(change)
    with pytest.raises(InputError, match="damaged"):
        Spaces.from_json(data)


def test_features_of_a_mixed_space():
    space = gs.Tuple([gs.Discrete(3, start=10), gs.Box(np.float32([0, 2]), np.float32([4, 2]))])
    observations = observations_of(space)
    rows = observations.rows([(12, [1, 2]), (10, [4, 2])])
    assert rows.tolist() == [[2, 1, 2], [0, 4, 2]]
    assert observations.features(rows).tolist() == [[-0.5, 0, 0, 0, 1], [1, 0, 1, 0, 0]]


@pytest.mark.parametrize("bound", [np.inf, 3.4e38])
def test_only_the_missing_bound_is_learned(bound):
    observations = observations_of(gs.Box(np.float32([0, -bound]), np.float32([bound, bound])))
    scaled = observations.scaled_to(np.float32([[3, 7], [4, 7]]))
    assert observations.needs_scale
    assert not scaled.needs_scale
    assert scaled.scale == ((0, 4), (6, 8))
    near, far, farthest = scaled.features(np.float32([[4, 7], [400, 7], [3e38, 7]]))[:, 0]
    assert 1 == near < far < farthest < 100


def test_generous_bounds_give_way_to_the_sample_and_fair_ones_do_not():
    observations = observations_of(gs.Box(-1000, 1000, (2,)))
    scaled = observations.scaled_to(np.float32([[-2, -300], [2, 100]]))
    assert observations.needs_scale
    assert scaled.scale == ((-2, 2), (-1000, 1000))


def test_an_image_has_one_scale():
    observations = observations_of(gs.Box(0, 255, (3, 3), np.uint8))
    assert set(observations.scaled_to(np.arange(18.0).reshape(2, 9)).scale) == {(0, 17)}


def test_indices_enumerate_a_finite_space_in_order():
    observations = observations_of(gs.MultiDiscrete([2, 3], start=[5, -1]))
    rows = observations.from_indices(np.arange(observations.states))
    assert observations.restore(rows).tolist() == [[a, b] for a in (5, 6) for b in (-1, 0, 1)]
    assert observations.indices(rows).tolist() == list(range(6))


@pytest.mark.parametrize(
    ("space", "states"),
    [
        (gs.Discrete(5, start=10), 5),
        (gs.Box(-1, 2, (2,), int), 16),
        (gs.Box(0, 1, (1,)), None),
        (gs.MultiBinary(100), None),
    ],
    ids=str,
)
def test_states(space, states):
    assert observations_of(space).states == states


def test_text_is_left_out():
    observations = observations_of(gs.Dict(mission=gs.Text(9), place=gs.Discrete(4)))
    rows = observations.rows([{"mission": "go", "place": 3}])
    assert rows.tolist() == [[3]]
    assert observations.layout.text_fields() == ["mission"]
    assert list(observations.restore(rows)) == ["place"]


def test_rows_are_copies():
    buffer = np.zeros((1, 2), np.float32)
    assert not np.shares_memory(observations_of(gs.Box(0, 1, (2,))).rows(buffer), buffer)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (gs.Text(5), "holds no numbers"),
        (gs.Sequence(gs.Discrete(2)), "Sequence"),
        (gs.MultiBinary((100_000, 100_000)), "limit is 1,000,000"),
        (gs.Tuple([gs.MultiBinary(600_000)] * 2), "1,200,000 numbers"),
    ],
    ids=["text", "sequence", "huge", "huge together"],
)
def test_unusable_spaces_are_refused(space, message):
    with pytest.raises(InputError, match=message):
        observations_of(space)
