"""Whole runs from Python."""

import json

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.envs.builtin.classic import MountainCar
from tests.small import QUICK, Ladder, cover_bytes
from tests.tracking.wandb_records import read_wandb


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("quick") / "run"
    return distcov.run("mountaincar", **QUICK | {"wandb": "offline"}, out=out)


def test_the_folder_holds_what_the_result_says(quick):
    rows = [json.loads(line) for line in (quick.folder / "metrics.jsonl").read_text().splitlines()]
    summary = json.loads((quick.folder / "summary.json").read_text())
    assert summary == quick.summary
    assert [(row["round"], row["members"]) for row in rows] == [(1, 1), (2, 2), (3, 3)]
    assert (summary["status"], summary["states_visited"]) == (
        "finished",
        rows[-1]["states_visited"],
    )
    # Three occupancies of 100 episodes, and two plans of two batches of 20. None ends in 50 steps.
    assert (summary["episodes"], summary["env_steps"]) == (380, 380 * 50)
    assert summary["evaluation_episodes"] == 3 * 50 + 50 + 1  # and one to look for hidden states
    assert "Occupancy of the cover" in (quick.folder / "report.html").read_text(encoding="utf-8")


def test_wandb_has_the_config_the_rounds_the_heatmap_and_the_cover(quick):
    (sitting,) = read_wandb(quick.folder)
    assert sitting.config["planner"]["iterations"] == 2
    assert [row["round"] for row in sitting.history] == [1, 2, 3]
    logged = {"states_visited", "entropy", "planner/return", "steps_per_second", "time/collect"}
    assert logged <= sitting.history[-1].keys()
    assert "charts/occupancy_of_the_cover" in sitting.charts
    assert set(sitting.cover_files) == set(cover_bytes(quick.folder))


def test_a_loaded_cover_drives_gymnasiums_own_environment(quick):
    cover, rng = distcov.load_cover(quick.folder), np.random.default_rng(0)
    env = gym.make("MountainCarContinuous-v0")
    observation, _ = env.reset(seed=0)
    for step in range(20):
        action = cover.sample(rng).act(observation, step, rng)
        assert action in env.action_space
        assert action.tolist() in ([-1], [0], [1])
        observation, *_ = env.step(action)
    for loaded, learned in zip(cover.policies, quick.cover.policies, strict=True):
        np.testing.assert_array_equal(
            *(p.probabilities([observation], 0) for p in (loaded, learned))
        )


def test_the_saved_config_repeats_the_run_and_another_seed_does_not(quick, tmp_path):
    for seed, same in ((0, True), (1, False)):
        config, out = quick.folder / "config.yaml", tmp_path / str(seed)
        distcov.run(config, seed=seed, out=out, wandb="disabled", quiet=True)
        assert (cover_bytes(out) == cover_bytes(quick.folder)) == same


def test_the_number_of_actors_changes_no_bit(tmp_path, ray_session):
    settings = QUICK | {"algorithm": {"episodes": 600}, "cpus_per_actor": 0.5}  # several tasks
    for actors in (0, 1, 2):
        distcov.run("mountaincar", **settings | {"actors": actors}, out=tmp_path / str(actors))
    assert cover_bytes(tmp_path / "0") == cover_bytes(tmp_path / "1") == cover_bytes(tmp_path / "2")


def test_the_environments_reward_changes_no_bit(quick, tmp_path):
    class NoisyReward(MountainCar):
        def advance(self, *arguments):
            state, rewards, ended = super().advance(*arguments)
            return state, np.random.default_rng().normal(size=len(rewards)), ended

    distcov.run("mountaincar", **QUICK, env=NoisyReward, out=tmp_path)
    assert cover_bytes(tmp_path) == cover_bytes(quick.folder)


def test_the_cover_goes_where_uniform_play_does_not(tmp_path):
    """Uniform play climbs each rung half as often as the one below."""
    settings = QUICK | {"rounds": 6, "horizon": 20, "planner": {"batch_steps": 1000}}
    tall = {"env": lambda: Ladder(rungs=16), "algorithm": "linf"}
    summary = distcov.run(**tall, **settings, out=tmp_path / "a").summary
    assert summary["states_visited"] == 16
    assert summary["uniform"]["states_visited"] <= 13

    baseline = distcov.run(env=Ladder, algorithm="uniform", **settings, out=tmp_path / "b")
    assert (baseline.summary["episodes"], baseline.cover.members) == (0, 1)


def test_a_run_is_never_overwritten(quick):
    before = cover_bytes(quick.folder)
    with pytest.raises(distcov.InputError, match="already holds a run"):
        distcov.run("pendulum", **QUICK, out=quick.folder)
    assert cover_bytes(quick.folder) == before
    assert "MountainCar" in (quick.folder / "config.yaml").read_text()


def test_runs_with_no_folder_get_one_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {distcov.run("pendulum", **QUICK | {"rounds": 1}).folder for _ in range(2)}
    assert [folder.parent.name for folder in folders] == ["runs", "runs"]


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(distcov.InputError, match="cannot write to the folder"):
            distcov.run("mountaincar", **QUICK, out=out)


def test_a_run_refused_at_its_start_leaves_the_folder_free(tmp_path, ray_session):
    with pytest.raises(distcov.InputError, match="CPU"):
        distcov.run("mountaincar", **QUICK | {"actors": 5000}, out=tmp_path)
    assert distcov.run("mountaincar", **QUICK | {"rounds": 1}, out=tmp_path).cover.members == 1


def test_loading_says_what_is_missing(quick, tmp_path):
    with pytest.raises(distcov.InputError, match="no folder"):
        distcov.load_cover(tmp_path / "nowhere")
    with pytest.raises(distcov.InputError, match="holds no policy"):
        distcov.load_policy(quick.folder)
