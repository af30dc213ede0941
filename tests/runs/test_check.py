import threading
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

from distcov.cli.commands import check as command
from distcov.config.layers import load_config
from distcov.errors import InputError, RunError
from distcov.reports.estimate import UniformPlay, estimate
from distcov.runs.check import check
from distcov.setup.resolve import set_up
from tests.envs.toys import Chain, Walk


def checked(env, **settings):
    return check(load_config(None, {"env": env, "horizon": 20, **settings}))


def test_the_command_tells_of_everything_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(command, ["mountaincar", "--cells.bins=[48,44]", "--actors", "1"])
    assert result.exit_code == 0, result.output
    for text in ("levels -1, 0, 1", "48 × 44", "seed repeats", "steps a second", "1 actor", "GB"):
        assert text in result.output
    assert result.output.endswith("No problems found.\n")
    assert not list(tmp_path.iterdir())


def test_a_sound_environment_has_no_warnings():
    checkup = checked(Chain)
    assert checkup.warnings == []
    assert checkup.facts["Uniform play"].startswith("3 cells")


class Unseeded(Walk):
    def reset(self, *, seed=None, options=None):
        return super().reset()


class Remembering(Walk):
    episodes = 0

    def reset(self, *, seed=None, options=None):
        self.episodes += 1
        return super().reset(seed=seed + self.episodes)


@pytest.mark.parametrize(
    ("env", "settings", "warning"),
    [
        (Unseeded, {}, "runs will not repeat"),
        (Remembering, {}, "runs will not repeat"),
        (partial(Walk, bound=1), {}, "outside its bounds of -1 to 1"),
        (Walk, {"cells": {"low": -1e3, "high": 1e3, "bins": 3}}, "never left one cell"),
        ("FrozenLake-v1", {"horizon": 101}, "after 100 steps"),
    ],
)
def test_warnings(env, settings, warning):
    (found,) = checked(env, **settings).warnings
    assert warning in found


def test_a_folder_that_is_taken(tmp_path):
    (tmp_path / "config.yaml").touch()
    assert "already holds a run" in checked(Chain, out=tmp_path).warnings[0]


def test_a_fault_stops_the_check_as_it_would_a_run():
    class Broken(Chain):
        def step(self, action):
            return np.nan, 0.0, False, False, {}

    with pytest.raises(RunError, match=r"at step 0 .* NaN"):
        checked(Broken)


def test_an_environment_that_cannot_reach_the_actors():
    lock = threading.Lock()

    def factory():
        with lock:
            return Chain()

    with pytest.raises(InputError, match=r"cannot be sent to actors.*--actors=0"):
        checked(factory)
    assert checked(factory, actors=0).warnings == []


def test_the_estimate_of_a_slow_environment_is_its_steps_at_its_speed():
    settings = {
        "env": "MountainCar-v0",
        "rounds": 5,
        "actors": 0,
        "algorithm": {"name": "linf", "episodes": 10},
        "planner": {"iterations": 3, "batch_steps": 2000},
        "evaluation": {"episodes": 0},
    }
    setup = set_up(load_config(None, settings))
    steps = 5 * 10 * 200 + 4 * 3 * 2000  # the first policy is not planned
    assert estimate(setup, UniformPlay(1.0, 200, 0)).seconds == pytest.approx(steps, rel=0.01)
