"""Atari and DeepMind Control by their usual ids, against the packages' own environments."""

import os
import subprocess
import sys
from importlib.util import find_spec

import gymnasium as gym
import minari
import numpy as np
import pytest

import distcov
from distcov.envs import EnvSettings, open_environment
from distcov.envs.loading.naming import find_environment
from distcov.envs.suites import packages
from distcov.errors import InputError

CARTPOLE = "dm_control/cartpole-swingup-v0"
needs_control = pytest.mark.skipif(
    not find_spec("dm_control"), reason="dm_control is not installed"
)


def opened(name, horizon=None, **settings):
    return open_environment(EnvSettings(id=name, **settings), horizon)


def played(env, seed, steps=60):
    rng, results = np.random.default_rng(0), [env.reset(seed=seed)]
    return results + [env.step(rng.integers(env.action_space.n)) for _ in range(steps)]


@pytest.mark.parametrize(
    ("name", "limit"), [("ALE/Breakout-v5", 27_000), ("BreakoutNoFrameskip-v4", 108_000)]
)
def test_atari_gets_a_stated_cap(name, limit):
    environment = opened(name)
    assert (environment.form, environment.limit, environment.horizon) == ("loop", limit, 1000)
    (notice,) = environment.notices
    assert f"{limit:,} steps" in notice
    assert "--horizon" in notice


@pytest.mark.slow
@pytest.mark.parametrize(("name", "loads"), [("ALE/Pong-v5", 0), ("ALE/Berzerk-v5", 2)])
def test_a_seeded_reset_plays_as_ale_does_and_loads_only_if_it_must(name, loads, monkeypatch):
    ours, theirs = opened(name, 10).plain(), gym.make(name)
    wanted = [played(theirs, seed) for seed in (1, 2)]
    assert any((a[0] != b[0]).any() for a, b in zip(*wanted, strict=True))  # sticky actions
    game, calls = type(theirs.unwrapped), []
    load = game.load_game
    monkeypatch.setattr(game, "load_game", lambda core: calls.append(load(core)))
    np.testing.assert_equal([played(ours, seed) for seed in (1, 2)], wanted)
    assert len(calls) == loads

    for env in (ours, theirs):
        env.unwrapped.ale.setFloat("repeat_action_probability", 0.9)
    np.testing.assert_equal(played(ours, 3), played(theirs, 3))


@needs_control
@pytest.mark.parametrize("name", [CARTPOLE, f"shimmy:{CARTPOLE}"])
def test_a_control_task_has_its_own_limit(name):
    environment = opened(name)
    assert (environment.horizon, environment.notices) == (1000, [])


@needs_control
def test_a_changed_limit_is_where_the_task_truncates():
    environment = opened(CARTPOLE, 50, kwargs={"task_kwargs": {"time_limit": 0.125}})
    env = gym.make(CARTPOLE, task_kwargs={"time_limit": 0.125})
    env.reset(seed=0)
    cuts = [env.step(np.zeros(1))[3] for _ in range(environment.limit)]
    assert cuts == [False] * 12 + [True]
    assert "task_kwargs.time_limit" in environment.notices[0]


@needs_control
def test_a_dataset_of_a_control_task_replays(run_in, tmp_path):
    run = run_in("run", env=CARTPOLE, algorithm="uniform", horizon=5, rounds=1, steps=200)
    out = distcov.export(run.folder, episodes=1, out=tmp_path / "pole-v0", quiet=True)
    dataset = minari.MinariDataset(out / "data")
    seed = next(iter(dataset.storage.get_episode_metadata([0])))["seed"]
    for env in (dataset.recover_environment(), gym.make(CARTPOLE)):
        env.reset(seed=int(seed))
        found = [env.step(action)[0]["position"] for action in dataset[0].actions]
        np.testing.assert_array_equal(found, dataset[0].observations["position"][1:])


@pytest.mark.slow
@needs_control
def test_a_new_process_with_no_display_finds_the_ids_and_prints_nothing():
    program = (
        "from distcov.envs import *\n"
        "for name in ('Pong-v4', 'dm_control/quadruped-escape-v0'):\n"
        "    open_environment(EnvSettings(id=name)).plain().reset(seed=0)"
    )
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL")
    variables = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run([sys.executable, "-c", program], env=variables, capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ALE/Brekout-v5", "ALE/Breakout-v5"),
        ("BreakoutNoFramskip-v4", "BreakoutNoFrameskip-v4"),
        pytest.param("dm-control/cartpole-swingup-v0", CARTPOLE, marks=needs_control),
        ("envpool:MiniGrid-FourRoms-v0", "envpool:MiniGrid-FourRooms-v0"),
    ],
)
def test_a_typo_gets_a_suggestion(typed, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        find_environment(typed)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("ALE/Pong-v5", "ale_py", "atari"),
        ("PongNoFrameskip-v4", "ale_py", "atari"),
        ("Pong-v4", "ale_py", "atari"),
        (CARTPOLE, "dm_control", "dm-control"),
        (f"shimmy:{CARTPOLE}", "shimmy", "dm-control"),
        ("envpool:Pong-v5", "envpool", "envpool"),
        ("MiniGrid-FourRooms-v0", "minigrid", "minigrid"),
        ("PointMaze_Medium-v3", "gymnasium_robotics", "robotics"),
    ],
)
def test_a_missing_package_is_named_with_its_extra(name, module, extra, monkeypatch):
    monkeypatch.setattr(packages, "find_spec", lambda _: None if _ == module else True)
    monkeypatch.setattr(packages, "import_module", lambda _: None)
    monkeypatch.setattr(gym, "registry", {})
    with pytest.raises(InputError, match=rf"{module}: pip install 'distcov\[{extra}\]'"):
        find_environment(name)
