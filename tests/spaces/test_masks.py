"""Reading masks, and the actions that they allow."""

from collections import OrderedDict
from dataclasses import replace

import numpy as np
import pytest
from gymnasium import spaces as gs

from distcov.errors import InputError
from distcov.networks import Mlp
from distcov.policies import NetworkPolicy, TablePolicy, UniformPolicy
from distcov.spaces import Spaces
from distcov.spaces.masks import find_mask

DIALS = gs.MultiDiscrete([2, 3])


def masked(observations, actions, info=None):
    spaces = Spaces.of(observations, actions)
    own = spaces.observations
    mask = find_mask(own.layout, spaces.actions, "m", lambda: {"m": info})
    return replace(spaces, observations=replace(own, mask=mask))


@pytest.mark.parametrize(
    ("actions", "mask", "allowed"),
    [
        (DIALS, [0, 1, 1, 0, 1], [3, 5]),
        (DIALS, (np.int8([0, 1]), np.int8([1, 0, 1])), [3, 5]),
        (DIALS, np.array([[1, 0, 0], [0, 0, 1]], bool), [0, 5]),
        (gs.Dict(a=gs.Discrete(2), b=gs.Discrete(3)), {"b": [1, 0, 1], "a": [0, 1]}, [3, 5]),
        (gs.Tuple([gs.Discrete(2), gs.Box(0, 1, (1,))]), [0.0, 1.0], [3, 4, 5]),
    ],
)
def test_a_mask_is_for_each_part_or_for_each_combination(actions, mask, allowed):
    spaces = masked(gs.Discrete(2), actions, mask)
    found = UniformPolicy(spaces).probabilities([0], 0, [mask])[0]
    assert found == pytest.approx(np.isin(range(6), allowed) / len(allowed))
    assert Spaces.from_json(spaces.to_json()) == spaces


def test_a_dict_of_masks_follows_the_order_of_the_actions():
    actions = gs.Dict(OrderedDict(b=gs.Discrete(3), a=gs.Discrete(2)))
    masks = gs.Dict(OrderedDict(a=gs.MultiBinary(2), b=gs.MultiBinary(3)))
    policy = UniformPolicy(masked(gs.Dict(m=masks, x=gs.Discrete(2)), actions))
    observation = {"m": {"a": [0, 1], "b": [1, 0, 0]}, "x": 0}
    assert policy.act(observation, 0, np.random.default_rng(0)) == {"a": 1, "b": 0}


def test_features_and_indices_leave_the_mask_out():
    space = gs.Dict(m=gs.Box(0, 1, (2,)), x=gs.Discrete(3))
    observations = masked(space, gs.Discrete(2)).observations
    rows = observations.rows({"m": [[0, 1], [1, 1]], "x": [2, 2]})
    assert observations.features(rows).tolist() == [[0, 0, 1]] * 2
    assert (observations.states, observations.indices(rows).tolist()) == (3, [2, 2])


def test_policies_fall_back_on_legal_actions():
    spaces, rng = masked(gs.Discrete(1), gs.Discrete(3), [1, 1, 1]), np.random.default_rng(0)
    table = TablePolicy(spaces, np.zeros((1, 1), int))
    assert {table.act(0, 0, rng, [0, 1, 1]) for _ in range(30)} == {1, 2}
    network = Mlp((np.float32([[900, 0, 500]]),), (np.zeros(3, np.float32),), ("linear",))
    for head in ("softmax", "greedy"):
        assert NetworkPolicy(spaces, network, head).act(0, 0, rng, [0, 1, 1]) == 2
    assert table.probabilities([0], 0, [[0, 0, 0]]).tolist() == [[0, 0, 0]]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        ([0, 0, 0], "allows no action"),
        ([1, 1], "has 2 entries, but the action space needs 3"),
        ([0, -np.inf, 0], "holds -inf"),
        ("all", "not made of numbers"),
    ],
)
def test_act_names_a_faulty_mask(mask, message):
    policy = UniformPolicy(masked(gs.Discrete(1), gs.Discrete(3), [1, 1, 1]))
    with pytest.raises(InputError, match=message):
        policy.act(0, 0, np.random.default_rng(0), mask)


def test_actions_in_parts_are_drawn_evenly_and_coded_both_ways():
    actions = Spaces.of(gs.Discrete(1), gs.MultiDiscrete([10, 51, 10], start=[0, 5, -3])).actions
    codes = actions.uniform(5000, np.random.default_rng(0))
    values = actions.restore(codes)
    assert (values.min(axis=0).tolist(), values.max(axis=0).tolist()) == ([0, 5, -3], [9, 55, 6])
    assert np.array_equal(actions.encode(values), codes)
    assert np.array_equal(actions.best(actions.features(codes)), codes)
