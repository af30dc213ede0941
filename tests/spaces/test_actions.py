import numpy as np
import pytest
from gymnasium import spaces as gs

from distcov.errors import InputError
from distcov.spaces import Spaces, unstack

BOXES = [
    gs.Box(-2, 2, (1,)),
    gs.Box(-0.4, 0.1, (2, 2)),
    gs.Box(0, 1e-8, (1,), np.float64),
    gs.Box(np.float32([0, 3]), np.float32([1, 3])),
    gs.Box(-np.inf, np.inf, (2,)),
    gs.Box(-3.4e38, 3.4e38, (1,)),
    gs.Box(5, np.inf, (1,)),
    gs.Box(-np.inf, -5, (1,)),
    gs.Box(-0.3, 0.7, (1,), np.float16),
    gs.Dict(left=gs.Box(0, 1, (1,)), right=gs.Box(-1, 0.3, (2,))),
]
DISCRETE = [
    gs.Discrete(3, start=-1),
    gs.MultiDiscrete([2, 3], start=[4, -1]),
    gs.MultiBinary(3),
    gs.Box(-2, 3, (2,), np.int8),
    gs.Tuple([gs.Discrete(2, start=1), gs.Box(0, 1, (1,))]),
]


def actions_of(space, **choice):
    return Spaces.of(gs.Discrete(2), space, **choice).actions


def every_action(actions):
    return actions.restore(np.arange(actions.count))


@pytest.mark.parametrize("space", BOXES + DISCRETE, ids=str)
def test_finite_actions_are_distinct_and_inside_the_space(space):
    actions = actions_of(space, kind="finite")
    values = unstack(every_action(actions))
    assert all(space.contains(value) for value in values)
    assert len({gs.flatten(space, value).tobytes() for value in values}) == actions.count > 1


@pytest.mark.parametrize("space", BOXES, ids=str)
def test_continuous_actions_are_inside_the_space_whatever_the_code(space):
    actions = actions_of(space, kind="continuous")
    codes = np.float32([-np.inf, -7, -1, -0.3, 0, 1, 1e30, np.inf, np.nan])
    values = unstack(actions.restore(codes[:, None].repeat(actions.size, axis=1)))
    assert all(space.contains(value) for value in values)


def test_codes_map_to_the_values_that_a_user_expects():
    assert every_action(actions_of(gs.Discrete(3, start=-1))).tolist() == [-1, 0, 1]
    assert every_action(actions_of(gs.Box(-2, 2, (1,)))).tolist() == [[-2], [0], [2]]
    assert every_action(actions_of(gs.Box(-2, 2, (1,)), levels=[1, -1])).tolist() == [[1], [-1]]
    pairs = every_action(actions_of(gs.Box(0, 1, (2,)), levels=2))
    assert pairs.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    continuous = actions_of(gs.Box(0, 4, (3,)), kind="continuous")
    assert continuous.restore(np.float32([[-1, 0.5, 3]])).tolist() == [[0, 3, 4]]


def test_a_level_at_a_float32_bound_is_inside():
    space = gs.Box(-0.7, 0.7, (1,))
    assert all(map(space.contains, every_action(actions_of(space, levels=[-0.7, 0.7]))))


def test_many_dimensions_stay_continuous_and_say_so_when_that_will_not_do():
    assert actions_of(gs.Box(-1, 1, (3,))).require_finite("DQN") == 27
    actions = actions_of(gs.Box(-1, 1, (4,)))
    assert (actions.count, actions.size, actions.groups) == (None, 4, 1)
    assert actions.group(np.zeros((5, 2, 4))).tolist() == [[0, 0]] * 5
    with pytest.raises(InputError, match=r"DQN needs a finite.*--env\.actions=finite"):
        actions.require_finite("DQN")


@pytest.mark.parametrize(
    ("space", "choice", "message"),
    [
        (gs.Discrete(2), {"kind": "continuous"}, "discrete"),
        (gs.Discrete(2), {"levels": 3}, "for a Box"),
        (gs.Box(0, 1, (1,)), {"levels": [-1, 1]}, "must lie in"),
        (gs.Box(0, 9, (1,), int), {"levels": [0.5]}, "must lie in"),
        (gs.Box(0, 1, (17,)), {"kind": "finite"}, "limit is 4,096"),
        (gs.Box(0, 1, (1,)), {"levels": 10**12}, "limit is 4,096"),
        (gs.MultiBinary(3000), {}, "limit is 4,096"),
        (gs.Text(3), {}, "Text"),
    ],
    ids=str,
)
def test_unusable_choices_are_refused(space, choice, message):
    with pytest.raises(InputError, match=message):
        actions_of(space, **choice)
