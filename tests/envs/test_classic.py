import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from distcov.envs import CellSettings, EnvSettings, open_environment
from distcov.envs.builtin import BUILT_IN
from distcov.seeds import Seed
from tests.small import prepare

PAIRS = {
    "distcov/MountainCar-v0": ("MountainCarContinuous-v0", np.float32([-0.5, 0])),
    "distcov/Pendulum-v0": ("Pendulum-v1", np.array([np.pi, 0])),
}


@pytest.mark.parametrize("name", PAIRS)
def test_every_step_equals_gymnasiums(name):
    their_name, start = PAIRS[name]
    environment = open_environment(EnvSettings(id=name))
    batch, rng = environment.batched(), np.random.default_rng(0)
    theirs = [gym.make(their_name).unwrapped for _ in range(16)]
    for env in theirs:
        env.state = start.copy()
    assert environment.plain().observation_space == theirs[0].observation_space
    assert environment.plain().action_space == theirs[0].action_space

    rows, seen = batch.reset(16, rng), []
    for _ in range(200):
        # Pushing with the motion, more or less often, reaches the wall, the flag and top speed.
        with_motion = np.where(rows[:, -1] > 0, 2, 0)
        keen = rng.random(16) < np.linspace(0, 1, 16)
        codes = np.where(keen, with_motion, rng.integers(3, size=16))
        rows, rewards, terminated, _ = batch.step(codes)
        actions = np.float32(codes[:, None] - 1)
        steps = [env.step(action) for env, action in zip(theirs, actions, strict=True)]
        expected = list(zip(*steps, strict=True))
        np.testing.assert_array_equal(rows, expected[0])
        np.testing.assert_allclose(rewards, expected[1], atol=1e-5)
        np.testing.assert_array_equal(terminated, expected[2])
        seen.append(rows)
    lowest, highest = np.min(seen, axis=(0, 1)), np.max(seen, axis=(0, 1))
    assert lowest[0] <= -1
    assert highest[0] >= 0.45


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized", "ignore:.*infinity")
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_ins_are_sound_gymnasium_environments(name):
    check_env(gym.make(f"distcov/{name}").unwrapped)


@pytest.mark.parametrize("name", PAIRS)
def test_the_plain_form_agrees_with_the_array_form(name):
    paths = []
    for vectorize, form in ((True, "array"), (False, "loop")):
        environment = open_environment(EnvSettings(id=name, vectorize=vectorize))
        batch, rng = environment.batched(), np.random.default_rng(0)
        assert environment.form == form
        assert len(np.unique(batch.reset(4, rng, training=True), axis=0)) == 4
        assert len(np.unique(batch.reset(4, rng), axis=0)) == 1
        paths.append([batch.step(np.array([0, 1, 2, 2])).observations for _ in range(20)])
    np.testing.assert_array_equal(*paths)


def test_a_longer_horizon_is_not_cut_at_the_default():
    settings = EnvSettings(id="distcov/MountainCar-v0")
    assert open_environment(settings).horizon == 200
    assert open_environment(settings, 400).limit is None


def test_pendulum_is_counted_on_angle_and_velocity_without_a_pilot():
    environment = open_environment(EnvSettings(id="distcov/Pendulum-v0"))
    _, cells, episodes, _ = prepare(environment, CellSettings(), Seed(0))
    rows = np.float32([[np.cos(angle), np.sin(angle), 7] for angle in (-3, -0.1, 0.1, 3)])
    assert (episodes, cells.count) == (0, 64)
    assert cells.bins_of(cells.keys(rows)).tolist() == [[0, 7], [3, 7], [4, 7], [7, 7]]
