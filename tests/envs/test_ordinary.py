"""Environments with glitches, float images, unbounded actions, repeats and odd keys."""

from typing import ClassVar

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete

import distcov
from distcov.config.layers import load_config
from distcov.errors import InputError, RunError
from distcov.runs.check import check
from distcov.setup.resolve import set_up
from distcov.spaces import Scaler
from distcov.spaces.images import find_images
from distcov.spaces.layout import describe
from distcov.spaces.outliers import outlying
from distcov.spaces.ranges import learn_range
from tests.fixtures.environments import Dot
from tests.small import experience_of

UNIFORM = {"algorithm": "uniform", "rounds": 2}


class Point(gym.Env):
    observation_space, action_space = Box(0, 10, (2,)), Box(-1, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = np.float32([5, 5])
        return self.place, {}

    def step(self, action):
        self.place = np.clip(self.place + action, 0, 10)
        return self.place, 0.0, False, False, {}


class Glitchy(Point):
    observation_space = Box(-np.inf, np.inf, (2,))
    seen: ClassVar[list] = []

    def step(self, action):
        place, *rest = super().step(action)
        self.seen.append(place)
        return place + np.float32([9999 * (len(self.seen) in (120, 900)), 0]), *rest


def test_outliers_change_neither_the_landmarks_nor_the_scale(run_in, capsys):
    Glitchy.seen.clear()
    settings = {"horizon": 20, "steps": 5000, "rounds": 10}
    clean = run_in("clean", env=Point, **settings).summary
    result = run_in("glitchy", env=Glitchy, **settings, quiet=False)
    assert result.summary["landmarks"] == pytest.approx(clean["landmarks"], rel=0.35)
    assert np.max(result.cover.policies[0].spaces.observations.scale) <= 10
    shown = capsys.readouterr().out
    assert shown.index("far from its other values") < shown.index("round 3/")
    assert shown.count("far from its other values") == 1


@pytest.mark.parametrize("rows", [40, 5000])
def test_each_scaling_withstands_outliers(rows):
    clean = np.random.default_rng(0).normal(size=(rows, 3))
    spoilt = clean.copy()
    spoilt[[3, 17], [0, 2]] = 1e6, -1e4
    assert np.argwhere(outlying(spoilt)).tolist() == [[3, 0], [17, 2]]
    assert not outlying(np.column_stack([clean, np.arange(rows) == 5])).any()  # a rare flag
    for fit in Scaler.of, Scaler.by_column:
        np.testing.assert_allclose(fit(spoilt).scale, fit(clean).scale, rtol=0.15)
    none = np.full(3, np.inf)
    assert np.abs(learn_range(-none, none, none > 0, spoilt)[:2]).max() < 5


def floats(env, black, white, declared=True):
    bounds = (black, white) if declared else (-np.inf, np.inf)
    shape = 1, *env.observation_space.shape

    def convert(frame):
        return np.float32(black + (white - black) * (frame[None] / 255))

    return gym.wrappers.TransformObservation(env, convert, Box(*bounds, shape))


class Square(Point):
    observation_space = Box(0, 255, (33, 40), np.uint8)

    def _drawn(self, place, *rest):
        frame, (y, x) = np.zeros((33, 40), np.uint8), np.int64(2.5 * place)
        frame[y : y + 5, x : x + 5] = 255
        return frame, *rest

    def reset(self, **given):
        return self._drawn(*super().reset(**given))

    def step(self, action):
        return self._drawn(*super().step(action))


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("span", [(0, 1), (-1, 1), (0, 255)])
def test_a_float_image_is_read_as_its_bytes_are(span, declared):
    def features(make):
        setup = set_up(load_config(None, {"env": make, "horizon": 4, "steps": 500}))
        assert setup.reason == "observations hold images"
        space = setup.problem.spaces.observations
        return space.features(space.rows([make().reset(seed=0)[0]]))

    expected = features(Square)
    np.testing.assert_array_equal(features(lambda: floats(Square(), *span, declared)), expected)


def test_float_images_are_explored_and_stored_whole(run_in):
    def make():
        return floats(Square(), -0.3, 0.9)

    algorithm = {"encoder_updates": 2, "members": 1}
    result = run_in("run", env=make, horizon=10, steps=300, rounds=2, algorithm=algorithm)
    assert set(experience_of(result.folder).observations.ravel()) == {*np.float32([-0.3, 0.9])}
    rng = np.random.default_rng(0)
    action = distcov.load_cover(result.folder).sample(rng).act(make().reset()[0], 0, rng)
    assert action in Point.action_space
    assert (
        distcov.resume(result.folder, env=make, steps=400, quiet=True).summary["env_steps"] == 400
    )
    with pytest.raises(RunError, match="NaN"):
        run_in("nan", env=lambda: floats(Square(), np.nan, 1, declared=False), horizon=3)


@pytest.mark.parametrize(
    ("space", "value"),
    [
        (Box(-np.inf, np.inf, (64, 40)), 0.5),
        (Box(0, 1, (3, 13, 13)), 1),
        (Box(0, 1, (16, 16)), 0.5),
    ],
    ids=["stacked vectors", "planes of a board", "a small matrix"],
)
def test_other_arrays_of_floats_are_images_only_on_request(space, value):
    layout, first = describe(space, "observation"), np.full(space.shape, value, np.float32)
    found = [len(find_images(layout, wanted, lambda: first)) for wanted in (None, "uint8", True)]
    assert found == [0, 0, 1]


class Unbounded(Point):
    action_space = Box(np.float32([-np.inf, 0]), np.float32([np.inf, 0.5]))


@pytest.mark.parametrize("reach", [1, 50])
def test_actions_without_bounds_are_tried_in_the_range_that_is_asked_for(reach, run_in, tmp_path):
    with pytest.raises(InputError, match=r"no bounds.* --env\.action_range"):
        run_in("run", env=Unbounded)
    env = {"id": Unbounded, "action_range": reach}
    result = run_in("run", env=env, horizon=10, steps=500, rounds=2)
    path = distcov.export(result.folder, source="experience", out=tmp_path / "a.npz", quiet=True)
    actions = np.load(path)["actions"]
    np.testing.assert_allclose(np.ptp(actions, axis=0), [2 * reach, 0.5], rtol=0.05)
    assert distcov.RollIn(Unbounded(), result).reset(seed=0)[0] in Point.observation_space
    with pytest.raises(InputError, match="these all have them"):
        run_in("other", env={"id": Point, "action_range": 2})


class Repeat(gym.Wrapper):
    def step(self, action):
        for _ in range(4):
            *result, info = self.env.step(action)
            if any(result[2:]):
                break
        return *result, info


def test_a_repeat_outside_the_time_limit_shortens_the_horizon_and_the_roll_ins(run_in, capsys):
    env = {"id": "MountainCar-v0", "wrappers": [Repeat]}
    result = run_in("run", env=env, steps=500, **UNIFORM, quiet=False)
    assert "200 comes after 50 steps" in capsys.readouterr().out
    assert load_config(result.folder / "config.yaml", {}).horizon == 50
    assert distcov.RollIn(Repeat(gym.make("MountainCar-v0")), result).max_steps == 49

    wrapped = distcov.RollIn(Repeat(gym.make("MountainCar-v0")), result.cover, plain_share=0)
    spent = [wrapped.reset(seed=seed)[1]["roll_in_steps"] for seed in range(40)]
    assert (wrapped.max_steps, np.mean(spent[1:])) == (49, pytest.approx(24.5, abs=6))


@pytest.mark.parametrize(("given", "share"), [({}, 0.5), ({"max_share": 0.2}, 0.2)])
def test_roll_ins_keep_to_their_share_of_the_steps(given, share, run_in):
    result = run_in("run", env=Point, horizon=60, **UNIFORM)
    env = distcov.RollIn(Point(), result, **given)
    env.reset(seed=0)
    for _ in range(400):  # a learner whose episodes last two steps
        env.step(np.zeros(2, np.float32))
        env.step(np.zeros(2, np.float32))
        env.reset()
    assert env.total_roll_in_steps == pytest.approx(800 * share / (1 - share), abs=60)


def slashed():
    space = Dict({"arm/place": Point.observation_space, "arm": Dict({"a/b": Discrete(2)})})
    return gym.wrappers.TransformObservation(
        Point(), lambda p: {"arm/place": p, "arm": {"a/b": 1}}, space
    )


def test_keys_with_slashes_are_read_back_by_minari(run_in, tmp_path):
    folder = run_in("run", env=slashed, horizon=5, steps=100, **UNIFORM).folder
    path = distcov.export(folder, source="experience", out=tmp_path / "arm-v0", quiet=True)
    dataset = minari.MinariDataset(path / "data")
    places = np.concatenate([episode.observations["arm/place"][:-1] for episode in dataset])
    spaces, rows = (data := experience_of(folder)).spaces, data.observations
    np.testing.assert_array_equal(places, spaces.observations.restore(rows)["arm/place"])
    assert dataset[0].observations["arm"]["a/b"].tolist() == [1] * 6
    assert dataset.storage.metadata["dataset_size"] > 0


def test_a_million_actions_are_refused_before_any_step(run_in):
    class Huge(Point):
        action_space, step = Box(-1, 1, (1_000_000,)), None

    with pytest.raises(InputError, match="the limit is 10,000"):
        run_in("run", env=Huge)


def test_check_warns_of_codex_on_images():
    warnings = check(load_config(None, {"env": Dot, "horizon": 5, "algorithm": "codex"})).warnings
    assert any("far too slow on images" in warning for warning in warnings)
