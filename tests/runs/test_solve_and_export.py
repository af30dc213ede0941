import json
import re
import tracemalloc
from functools import partial
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from click.testing import CliRunner

import distcov
from distcov import InputError, RunError
from distcov.cli import distcov as command
from distcov.sampling import datasets as collect
from tests.small import Ladder
from tests.small_models import HERE

UNIFORM = {"algorithm": "uniform", "rounds": 1, "evaluation.episodes": 0, **HERE}


class Labelled(gym.Env):
    """Nested observations with text, a count that starts at 5, and a Box of actions."""

    observation_space = gym.spaces.Dict(
        count=gym.spaces.Discrete(4, start=5),
        more=gym.spaces.Tuple([gym.spaces.Text(9), gym.spaces.Box(-2, 2, (1,))]),
    )
    action_space = gym.spaces.Box(-2, 2, (1,))

    def reset(self, *, seed=None, options=None):
        self.count = 5
        return {"count": 5, "more": ("start", np.zeros(1, np.float32))}, {}

    def step(self, action):
        self.count += 1
        return {"count": self.count, "more": ("on", action)}, action[0], self.count == 8, False, {}


class Breaks(Ladder):
    def advance(self, state, actions, step, rng):
        raise RuntimeError("worn out")


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def sea(tmp_path_factory):
    """A finished run, which no test may change."""
    folder = tmp_path_factory.mktemp("sea")
    distcov.run("deepsea", horizon=6, rounds=3, out=folder, **{"evaluation.episodes": 0}, **HERE)
    before = files(folder)
    yield folder
    assert files(folder) == before


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    return distcov.run(
        env=Ladder, horizon=5, out=tmp_path_factory.mktemp("ladder"), **UNIFORM
    ).folder


def test_exported_episodes_replay_in_the_environment(ladder, tmp_path, monkeypatch):
    monkeypatch.setattr(collect, "PART_EPISODES", 1)  # so that there are two parts
    data = dict(np.load(distcov.export(ladder, episodes=300, out=tmp_path / "a.npz", quiet=True)))
    assert np.array_equal(np.unique(data["episodes"]), range(300))
    assert data["terminations"].any()
    env = Ladder()
    for row, step in enumerate(data["steps"]):
        if step == 0:
            observation, _ = env.reset()
        assert observation == data["observations"][row]
        observation, reward, terminated, _, _ = env.step(data["actions"][row])
        names = "next_observations", "rewards", "terminations", "truncations"
        wanted = [observation, reward, terminated, step == 4 and not terminated]
        assert [data[name][row] for name in names] == wanted


def test_the_member_named_is_the_one_that_played(sea, tmp_path):
    data = dict(np.load(distcov.export(sea, episodes=40, out=tmp_path / "a.npz", quiet=True)))
    policies = distcov.load_cover(sea).policies
    columns = (data[name] for name in ("members", "observations", "steps", "actions"))
    for member, observation, step, action in zip(*columns, strict=True):
        assert policies[member].probabilities([observation], step)[0, action] > 0
    assert (np.diff(data["members"]) < 0).any()


def test_the_actors_do_not_show_in_the_data(sea, tmp_path, ray_session):
    here, there = (
        np.load(distcov.export(sea, episodes=600, actors=n, out=tmp_path / f"{n}.npz", quiet=True))
        for n in (0, 1)
    )
    assert all(np.array_equal(here[name], there[name]) for name in here)


def test_memory_does_not_grow_with_the_episodes(ladder, tmp_path):
    def peak(episodes):
        tracemalloc.start()
        distcov.export(ladder, episodes=episodes, out=tmp_path / f"{episodes}.npz", quiet=True)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(13_000) > peak(80_000) / 1.2


def test_minari_loads_the_same_episodes(sea, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    distcov.export(sea, episodes=5, out=tmp_path / "mine" / "sea-v0", quiet=True)
    flat = np.load(distcov.export(sea, episodes=5, out=tmp_path / "a.npz", quiet=True))
    dataset = minari.load_dataset("mine/sea-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (5, 30)
    assert list(minari.list_local_datasets()) == ["mine/sea-v0"]
    assert dataset.recover_environment().observation_space == dataset.observation_space
    for episode in dataset:
        rows = flat["episodes"] == episode.id
        assert np.array_equal(episode.observations[1:], flat["next_observations"][rows])
        assert np.array_equal(episode.infos["member"][1:], flat["members"][rows])
        for name in ("actions", "rewards", "terminations", "truncations"):
            assert np.array_equal(getattr(episode, name), flat[name][rows])


def test_nested_spaces_reach_both_formats_and_a_reward_function(tmp_path, monkeypatch):
    run = distcov.run(env=Labelled, horizon=3, out=tmp_path / "run", **UNIFORM).folder
    monkeypatch.chdir(tmp_path)  # Minari takes a relative path as one inside the dataset
    distcov.export(run, episodes=2, out="nested-v0", quiet=True)
    episode = minari.MinariDataset(tmp_path / "nested-v0" / "data")[0]
    assert episode.observations["count"].tolist() == [5, 6, 7, 8]
    assert np.array_equal(episode.observations["more"][0][1:], episode.actions)

    def reward(observations, actions, next_observations):
        return (observations["count"] == 6) * -next_observations["more"][1][:, 0]

    data = distcov.export(run, episodes=60, out=tmp_path / "a.npz", quiet=True)
    settings = {"evaluation.episodes": 5, "quiet": True}
    solution = distcov.solve(run, reward=reward, data=data, out=tmp_path / "solved", **settings)
    assert solution.summary["mean_return"] == 2


def guarded(password):
    return Ladder()


def test_a_secret_of_the_environment_is_not_exported(tmp_path, monkeypatch):
    monkeypatch.setenv("LADDER", "open sesame")
    gym.register("Guarded-v0", f"{__name__}:guarded")
    env = {"id": "Guarded-v0", "kwargs": {"password": "${LADDER}"}}
    try:
        run = distcov.run(env=env, horizon=3, out=tmp_path / "run", **UNIFORM).folder
        data = distcov.export(run, episodes=1, out=tmp_path / "a.npz", quiet=True)
        folder = distcov.export(run, episodes=1, out=tmp_path / "a-v0", quiet=True)
    finally:
        del gym.registry["Guarded-v0"]
    assert "sesame" not in str(np.load(data)["origin"])
    assert "sesame" not in (folder / "data" / "metadata.json").read_text()


def dives_left(observations, actions, next_observations):
    return next_observations[:, 1] == 0


def test_one_dataset_serves_a_second_reward(sea, tmp_path):
    def solve(name, *flags):
        words = ["solve", str(sea), f"--out={tmp_path / name}", *flags]
        assert "Mean return" in CliRunner().invoke(command, words, catch_exceptions=False).output
        return json.loads((tmp_path / name / "summary.json").read_text())

    first = solve("first", "--episodes=500")
    assert (first["mean_return"], first["episodes"]) == (pytest.approx(0.99), 500)
    flags = f"--reward={__file__}:dives_left", f"--data={tmp_path / 'first'}", "--method=model"
    second = solve("second", *flags)
    assert (second["mean_return"], second["episodes"], second["data_episodes"]) == (6, 0, 500)

    env, policy = gym.make("distcov/DeepSea-v0", size=6), distcov.load_policy(tmp_path / "first")
    observation, _ = env.reset()
    for step in range(6):
        observation, reward, *_ = env.step(policy.act(observation, step, np.random.default_rng(0)))
    assert reward > 0.99


def test_random_outcomes_get_more_episodes_by_default(sea, tmp_path, monkeypatch):
    monkeypatch.setattr("distcov.runs.solve.fresh_data.DEFAULT_STEPS", 600)
    lake = distcov.run(env="FrozenLake-v1", horizon=6, out=tmp_path / "lake", **UNIFORM).folder
    for run, episodes in ((sea, 100), (lake, 500)):
        solution = distcov.solve(run, step=0, out=tmp_path / str(episodes), quiet=True)
        assert solution.summary["episodes"] == episodes


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"reward": lambda *batch: 1 / 0}, "raised ZeroDivisionError"),
        ({"reward": lambda x, a, y: x}, r"returned the shape \(1500, 2\)"),
        ({"reward": lambda x, a, y: 1.0}, r"returned the shape \(\)"),
        ({"reward": lambda x, a, y: None}, "returned None"),
        ({"reward": lambda x, a, y: a * np.nan}, "returned NaN for 1,500 of 1,500"),
        ({"reward": "nowhere:reward"}, "no module 'nowhere'"),
        ({"model": "neural"}, "is a category"),
        ({"method": "model", "discount": 0.9}, "no use for the setting discount"),
        ({"data": "missing.npz"}, "cannot read missing.npz"),
        ({"data": __file__}, "not a whole .npz file"),
        ({"episode": 5}, "Did you mean 'episodes'"),
        ({"step": 6}, "steps 0 to 5"),
    ],
)
def test_bad_input_stops_before_anything_starts(sea, tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        distcov.solve(sea, out=tmp_path / "out", quiet=True, **settings)
    assert not (tmp_path / "out").exists()


def test_a_reward_that_fails_late_leaves_the_folder_free(sea, tmp_path):
    def reward(observations, actions, next_observations):
        return np.where(np.arange(len(actions)) == 100, np.inf, 0)

    with pytest.raises(InputError, match="returned inf for 1 of 300"):
        distcov.solve(sea, reward=reward, episodes=50, out=tmp_path, quiet=True)
    assert distcov.solve(sea, episodes=50, out=tmp_path, quiet=True).folder == tmp_path


def test_nothing_is_overwritten_or_put_in_the_cover(sea, tmp_path):
    for out, cause in ((sea, "is taken"), (sea / "cover" / "more", "inside the run's cover")):
        with pytest.raises(InputError, match=cause):
            distcov.solve(sea, out=out, quiet=True)
    (tmp_path / "mine.npz").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        distcov.export(sea, out=tmp_path / "mine.npz", quiet=True)
    assert (tmp_path / "mine.npz").read_text() == "mine"


def test_data_of_another_environment_is_refused(sea, ladder, tmp_path):
    data = distcov.export(ladder, episodes=5, out=tmp_path / "a.npz", quiet=True)
    with pytest.raises(InputError, match="does not belong to this run"):
        distcov.solve(sea, data=data, out=tmp_path / "out", quiet=True)


def test_a_failed_export_leaves_no_file(ladder, tmp_path):
    with pytest.raises(RunError, match="worn out"):
        distcov.export(ladder, env=Breaks, out=tmp_path / "a.npz", quiet=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.setattr(distcov, "run", partial(distcov.run, actors=0))  # no result depends on it
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["result"].summary["cells_in_data"] == 20
    assert names["treasure"].summary["mean_return"] == pytest.approx(1)
    assert names["parked"].summary["mean_return"] == pytest.approx(15)
    assert names["parked"].summary["episodes"] == 0
    assert names["position"] == 10
