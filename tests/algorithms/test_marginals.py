"""Runs where each episode has a new level, from the choice of method to a solved policy."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import distcov
from tests.algorithms.test_method import stopped_at
from tests.envs.rooms import exported
from tests.levels import Steered, Vault, play, register_vector
from tests.small import cover_bytes, experience_bytes, experience_of

pytestmark = pytest.mark.draws

SMALL = {"env": Vault, "horizon": 20, "steps": 4000, "rounds": 4, "planner": {"batch_steps": 500}}
BRIEF = {"updates": 30, "hidden": [8], "evaluation": {"episodes": 5}, "quiet": True}


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    out, evaluation = tmp_path_factory.mktemp("vault") / "run", {"episodes": 0}
    plain = {"actors": 0, "wandb": "disabled", "evaluation": evaluation, "quiet": True}
    return distcov.run(env=Vault, horizon=40, steps=80_000, out=out, **plain)


@pytest.mark.slow
def test_the_default_ends_more_episodes_than_uniform_play_and_reports_it(explored):
    summary, data = explored.summary, experience_of(explored.folder)
    assert summary["algorithm"] == "marginals"
    assert summary["env_steps"] == len(data) <= 80_000
    assert summary["episodes_ended"] > 5 * max(1, summary["uniform"]["episodes_ended"])
    assert summary["values_met"] <= sum(Vault().observation_space.nvec)
    assert "alues met" in (explored.folder / "report.html").read_text()


@pytest.mark.slow
def test_solve_finishes_unseen_levels_without_a_step(explored, tmp_path):
    before, folder = Vault.steps, explored.folder
    options = {"data": str(folder), "evaluation": {"episodes": 0}, "quiet": True}
    solved = distcov.solve(folder, out=tmp_path, **options)
    assert (solved.summary["method"], Vault.steps) == ("awr", before)
    policy = distcov.load_policy(tmp_path)
    lengths = [len(play(Vault(), policy, seed)[0]) for seed in range(1000, 1200)]
    assert np.mean(np.less(lengths, 40)) > 0.95
    assert np.mean(lengths) < 17  # the shortest way has 14 steps


@pytest.mark.slow
def test_solve_learns_another_reward(explored, tmp_path):
    def at_the_key_without_it(observations, actions, arrivals):
        return (arrivals[:, 2] == 1) & (arrivals[:, 3] == 0)

    options = {
        "data": str(explored.folder),
        "evaluation.episodes": 100,
        "quiet": True,
        "out": tmp_path,
    }
    summary = distcov.solve(explored.folder, reward=at_the_key_without_it, **options).summary
    assert summary["mean_return"] > 25  # at best 37


@pytest.mark.slow
def test_step_0_begins_an_episode_and_two_samples_share_no_memory(explored):
    cover = distcov.load_cover(explored.folder)
    one, other = (cover.sample(np.random.default_rng(1)) for _ in range(2))
    assert one.has_memory
    alone, _ = play(Vault(), one, seed=3)
    assert play(Vault(), one, seed=3)[0] == alone

    class Interrupted(Vault):
        def step(self, action):
            play(Vault(), other, seed=4, steps=3)
            return super().step(action)

    assert play(Interrupted(), one, seed=3)[0] == alone


@pytest.mark.slow
def test_roll_in_and_export_play_the_members(explored):
    env = distcov.RollIn(Vault(), explored.folder, plain_share=0, max_steps=20)
    assert np.mean([env.reset(seed=seed)[0][3] for seed in range(100)]) > 0.2
    data = exported(explored.folder, episodes=50, env=Vault)
    assert data["terminations"].sum() > 5


def test_a_run_is_the_same_when_resumed_and_on_actors(run_in, tmp_path, monkeypatch, ray_session):
    whole = run_in("whole", **SMALL).folder
    stopped_at(2, monkeypatch, lambda: run_in("stopped", **SMALL))
    distcov.resume(tmp_path / "stopped", env=Vault, quiet=True)
    for folder in (tmp_path / "stopped", run_in("actors", **SMALL, actors=2).folder):
        assert cover_bytes(folder) == cover_bytes(whole)
        assert experience_bytes(folder) == experience_bytes(whole)


@pytest.mark.slow
@pytest.mark.parametrize(
    "env",
    [
        {"id": "tests.levels:Masked", "action_mask": "legal"},
        {"id": "tests.levels:InParts"},
        {"id": "tests.levels:Steered"},
    ],
    ids=["masked", "parts", "continuous"],
)
def test_every_kind_of_action_is_explored_and_solved(env, run_in, tmp_path):
    def moving(observations, actions, arrivals):
        return (observations != arrivals).any(axis=1)

    run = run_in("run", **SMALL | {"env": env})
    solved = distcov.solve(run.folder, reward=moving, out=tmp_path / "solved", **BRIEF)
    assert (run.summary["algorithm"], solved.summary["method"]) == ("marginals", "awr")
    if "Steered" in env["id"]:
        actions, _ = play(Steered(), distcov.load_policy(solved.folder), seed=0)
        assert len(np.unique(actions)) > 4


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("algorithm", ["marginals", "uniform"])
def test_a_vector_environments_steps_are_all_counted_and_kept(mode, algorithm, run_in, monkeypatch):
    monkeypatch.setattr(Vault, "steps", 0)
    env = register_vector(monkeypatch, mode)
    run = run_in("run", env=env, horizon=60, steps=12_000, rounds=3, algorithm=algorithm)
    data = experience_of(run.folder)
    assert 11_000 < run.summary["env_steps"] == Vault.steps == len(data) <= 12_000
    here, there = data.observations, data.next_observations
    moves = (data.actions == 1).astype(int) - (data.actions == 0)
    assert (there[:, 1] == (here[:, 1] + moves).clip(0, 2)).all()
    assert (here[:, 4:] == there[:, 4:]).all()
    assert (data.terminated == ((here[:, 2:4] == [2, 1]).all(axis=1) & (data.actions == 2))).all()
    assert (here[data.steps == 0, 1:4] == [1, 0, 0]).all()


def test_a_cover_that_is_no_better_than_uniform_play_says_so(run_in):
    class Still(Vault):
        def show(self):
            return np.zeros(20, int)

        def step(self, action):
            return self.show(), 0.0, False, False, {}

    settings = SMALL | {"env": Still, "algorithm": "marginals"}
    assert "no better" not in str(run_in("few episodes", **settings).summary)
    summary = run_in("run", **settings | {"horizon": 3, "cells.pilot_episodes": 30}).summary
    assert any("its count of values in equal steps" in each for each in summary["warnings"])


def test_images_are_refused_before_any_step(run_in):
    with pytest.raises(distcov.InputError, match="for an image are pixels"):
        run_in("run", env="tests.fixtures.environments:Dot", horizon=5, algorithm="marginals")


def test_wide_observations_are_stored_compressed_and_whole(run_in):
    def widened(observation):
        return np.resize(observation, 600).astype(np.float32) / 8

    def wide():
        return gym.wrappers.TransformObservation(Vault(), widened, gym.spaces.Box(0, 1, (600,)))

    folder = run_in("run", env=wide, horizon=20, steps=2000, algorithm="uniform").folder
    rows = experience_of(folder).next_observations
    assert (rows == np.stack([widened(8 * row[:20]) for row in rows])).all()
    assert len(np.unique(rows[:, 1])) == 9
    assert sum(map(len, experience_bytes(folder).values())) < rows.nbytes / 10
