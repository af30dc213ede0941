import os
import subprocess
import sys
from enum import Enum
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from minari.namespace import create_namespace, get_namespace_metadata, list_local_namespaces

import distcov
from distcov import InputError
from distcov.data import Experience, Ledger
from distcov.runs.saved_run import Actors, open_run
from distcov.seeds import Seed
from distcov.storage.minari import write_minari
from tests.small import Ladder


class Drift(gym.Env):
    """A noisy walk from a random start, which ends past `edge`."""

    observation_space, action_space = gym.spaces.Box(-99, 99, (1,)), gym.spaces.Discrete(2)

    def __init__(self, edge=90.0):
        self.edge = edge

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        around = (options or {}).get("around", [0])
        assert type(around) is list
        self.place = around[0] + self.np_random.random()
        return np.float32([self.place]), {}

    def step(self, action):
        self.place += action * self.np_random.random()
        return np.float32([self.place]), float(action), bool(self.place > self.edge), False, {}


class Unseeded(Drift):
    def reset(self, *, seed=None, options=None):
        return super().reset()


class Twice(gym.Wrapper):
    """Records no arguments, and takes several steps for one."""

    def __init__(self, inner, times=2):
        super().__init__(inner)
        self.times = times

    def step(self, action):
        return [self.env.step(action) for _ in range(self.times)][-1]


class Colour(Enum):
    RED = 1


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "root"))
    return tmp_path / "root"


@pytest.fixture
def exported(run_in, root):
    def export(env, horizon=5, source="cover"):
        settings = {"algorithm": "uniform", "rounds": 1, "steps": 30 * horizon}
        folder = run_in("run", env=env, horizon=horizon, **settings).folder
        wanted = {"episodes": 12} if source == "cover" else {"source": source}
        again = env if callable(env) else None
        distcov.export(folder, env=again, out=root / "a-v0", quiet=True, **wanted)
        return minari.load_dataset("a-v0")

    return export


def assert_replays(dataset):
    env = dataset.recover_environment()
    saved = dataset.storage.get_episode_metadata(dataset.episode_indices)
    for episode, metadata in zip(dataset, saved, strict=True):
        first, _ = env.reset(seed=metadata["seed"], options=metadata.get("options"))
        steps = [env.step(action)[:4] for action in episode.actions]
        arrivals, rewards, terminations, truncations = zip(*steps, strict=True)
        np.testing.assert_array_equal([first, *arrivals], episode.observations)
        np.testing.assert_array_equal(rewards, episode.rewards)
        np.testing.assert_array_equal(terminations, episode.terminations)
        np.testing.assert_array_equal(truncations, episode.truncations)


DRIFT, TWICE = f"{__name__}:Drift", {"id": f"{__name__}:Twice", "kwargs": {"times": 3}}
IMAGE = "minigrid.wrappers:ImgObsWrapper"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "needs"),
    [
        ("Pendulum-v1", []),
        ("CartPole-v1", []),
        ({"id": "FrozenLake-v1", "kwargs": {"desc": ["SF", "FF"]}}, []),
        ({"id": "FrozenLake-v1", "kwargs": {"desc": ("SF", "FF")}}, ["distcov"]),
        ("distcov/Lock-v0", ["distcov"]),
        ("distcov/DeepSea-v0", ["distcov"]),
        ({"id": "MiniGrid-Empty-Random-5x5-v0", "wrappers": IMAGE}, []),
        ({"id": "Acrobot-v1", "reset_options": {"low": -0.5, "high": 0.5}}, ["distcov"]),
        ({"id": "Acrobot-v1", "wrappers": [TWICE, "TimeAwareObservation"]}, ["distcov"]),
        ({"id": DRIFT, "kwargs": {"edge": 1.5}, "reset_options": {"around": [-1]}}, ["distcov"]),
        (Drift, ["distcov"]),
        ({"id": DRIFT, "task_episodes": 1}, ["distcov"]),
        (lambda: gym.wrappers.FlattenObservation(gym.make("Acrobot-v1")), []),
    ],
)
def test_episodes_replay_in_the_recovered_environment(env, needs, exported):
    dataset = exported(env)
    assert_replays(dataset)
    metadata = dataset.storage.metadata
    assert metadata["horizon"] == dataset.env_spec.max_episode_steps == 5
    assert dataset.recover_environment().spec.max_episode_steps == 5
    assert metadata["requirements"] == needs
    assert "description" not in metadata


def test_the_experience_replays(exported):
    assert_replays(exported(DRIFT, source="experience"))


def test_an_episode_from_a_wider_start_replays(exported, tmp_path):
    exported({"id": DRIFT, "training_reset_options": {"around": [40]}})
    run = open_run(tmp_path / "run", {})
    with Actors(run) as actors:
        sampler = actors.sampler()
        sampler.experience = experience = Experience(Ledger(sampler.spaces, sampler.horizon))
        for training in (False, True):
            sampler.collect(run.cover, 2, Seed(0), training=training)
    write_minari(tmp_path / "b-v0", "b-v0", experience.datasets(rewards=True), run)
    dataset = minari.MinariDataset(tmp_path / "b-v0" / "data")
    assert [int(episode.observations[0, 0]) for episode in dataset] == [0, 0, 40, 40]
    assert_replays(dataset)


def test_experience_from_a_batch_gets_no_false_seed(exported, caplog):
    dataset = exported("CartPole-v1", source="experience")
    saved = dataset.storage.get_episode_metadata(dataset.episode_indices)
    unseeded = sum("seed" not in metadata for metadata in saved)
    assert unseeded > dataset.total_episodes / 2
    assert f"No seed is saved for {unseeded} of the episodes" in caplog.text


def test_a_file_of_ones_own_is_recovered_by_another_process(exported, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lake.py").write_text(
        "import gymnasium as gym\n"
        "def make(size): return gym.make('FrozenLake-v1', map_name=f'{size}x{size}')"
    )
    exported({"id": "lake.py:make", "kwargs": {"size": 8}})
    script = (
        "import minari; print(minari.load_dataset('a-v0').recover_environment().unwrapped.nrow)"
    )
    variables = os.environ | {"PYTHONPATH": str(Path(distcov.__file__).parents[1])}
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, cwd=tmp_path / "run", env=variables).strip() == b"8"


class Keeper(Drift):
    def __init__(self, things):
        super().__init__()
        self.things = things


def test_arguments_keep_their_types(exported):
    values = [(1, [2]), {3}, {4: "a"}, {"$type": 5}, Path("/b"), np.int8(6), Colour.RED, Drift]
    dataset = exported({"id": Keeper, "kwargs": {"things": [*values, np.eye(2, dtype="f4")]}})
    *found, array = dataset.recover_environment().unwrapped.things
    assert (found, list(map(type, found))) == (values, list(map(type, values)))
    assert (array.dtype, array.tolist()) == ("f4", [[1, 0], [0, 1]])


def changed_lake():
    env = gym.make("FrozenLake-v1")
    env.unwrapped.initial_state_distrib = np.eye(16)[9]
    return env


SHARED = Ladder()


@pytest.mark.parametrize("env", [lambda: Drift(), lambda: changed_lake(), lambda: SHARED])
def test_without_a_true_spec_it_says_why(env, exported, caplog):
    dataset = exported(env)
    assert dataset.env_spec is None
    for text in (caplog.text, dataset.storage.metadata["description"]):
        assert "no environment spec" in text
        assert "<lambda> cannot be imported by its name" in text


def test_an_environment_that_ignores_its_seed_is_named(exported, caplog):
    assert type(exported(Unseeded).recover_environment().unwrapped) is Unseeded
    assert "Episodes will not replay" in caplog.text


def test_an_id_that_would_harm_the_root_is_refused(exported, root, tmp_path):
    exported(Drift)
    for name, cause in {
        "ant-0.1/h-v0": "namespace 'ant-0.1'",
        "my ant/h-v0": "namespace 'my ant'",
        "x/h-v0": "two or more",
        ".hidden/h-v0": "namespace '.hidden'",
        "data/h-v0": "called 'data'",
        "ant/data/h-v0": "called 'data'",
        "a-v0/h-v0": "for a dataset",
        "ant/h-0.1-v0": "named like cover-v0",
    }.items():
        with pytest.raises(InputError, match=cause):
            distcov.export(tmp_path / "run", out=root / name)
    assert [path.name for path in root.iterdir()] == list(minari.list_local_datasets()) == ["a-v0"]


def test_namespaces_are_registered_and_keep_their_metadata(exported, root, tmp_path):
    exported(Drift)
    create_namespace("ant", "Mine.")
    (tmp_path / "disk").mkdir()
    (root / "linked").symlink_to(tmp_path / "disk")
    for out in (root / "ant/big/x/h-v0", root / "linked/h-v0", tmp_path / "v0.1/h-v0"):
        distcov.export(tmp_path / "run", episodes=1, out=out, quiet=True)
    assert list_local_namespaces() == ["ant", "ant/big", "ant/big/x", "linked"]
    assert get_namespace_metadata("ant") == {"description": "Mine."}
    assert list(minari.list_local_datasets()) == ["a-v0", "ant/big/x/h-v0", "linked/h-v0"]
    assert [path.name for path in (tmp_path / "v0.1").iterdir()] == ["h-v0"]
