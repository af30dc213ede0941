"""Resuming with another budget, and budgets that are very large."""

import json
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.config.layers import load_config
from distcov.errors import InputError
from distcov.runs import runner
from distcov.setup.resolve import set_up
from tests.small import Ladder, experience_of

PPO = {"name": "ppo", "iterations": 1, "batch_steps": 100, "hidden": [4]}


class Counted(gym.Env):
    """A walk without bounds, so that it needs a pilot run."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,))
    action_space = gym.spaces.Discrete(2)
    steps: ClassVar[list] = []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.random(1, np.float32)
        return self.place, {}

    def step(self, action):
        self.steps.append(action)
        self.place = self.place + np.float32(action - 0.5)
        return self.place, 0.0, False, False, {}


def rows_of(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def stopped_after(rounds, run_in, monkeypatch, **settings):
    def stop(display, *shown):
        if not rounds or shown[0]["round"] == rounds:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runner.Display, "round" if rounds else "start", stop)
        with pytest.raises(KeyboardInterrupt):
            run_in("run", env=Counted, horizon=10, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("more", [1, 15, 900])
@pytest.mark.parametrize("algorithm", ["codex_landmarks", "uniform", "linf"])
def test_any_budget_above_the_steps_taken_is_accepted(
    algorithm, more, run_in, monkeypatch, tmp_path
):
    planner = {"planner": PPO, "algorithm.episodes": 5} if algorithm == "linf" else {}
    stopped_after(2, run_in, monkeypatch, steps=40_000, algorithm=algorithm, **planner)
    taken = rows_of(folder := tmp_path / "run")[-1]["env_steps"]
    with pytest.raises(InputError, match=f"has taken {taken:,} steps"):
        distcov.resume(folder, steps=taken, quiet=True)
    for settings in {"steps": taken + more}, {}:
        summary = distcov.resume(folder, **settings, quiet=True).summary
        assert summary["status"] == "finished"
        unspent = taken + more - summary["env_steps"]
        assert 0 <= unspent <= (150 if algorithm == "linf" else 0)
        assert len(experience_of(folder)) == summary["env_steps"]


def test_a_budget_that_was_mistyped_is_taken_back_before_the_first_round(
    run_in, monkeypatch, tmp_path
):
    stopped_after(0, run_in, monkeypatch, steps=30_000_000, algorithm="uniform")
    summary = distcov.resume(tmp_path / "run", steps=300, quiet=True).summary
    assert (summary["env_steps"], summary["rounds"]) == (300, 20)


def test_an_extension_has_the_rounds_of_a_new_run_and_repeats_no_step(run_in):
    Counted.steps.clear()
    settings = {"algorithm.cover": "explorers", "algorithm.members": 2, "rounds": 5}
    folder = run_in("run", env=Counted, horizon=10, steps=500, **settings).folder
    result = distcov.resume(folder, steps=5000, quiet=True)
    assert len(Counted.steps) == result.summary["env_steps"] == 5000
    assert np.diff([row["env_steps"] for row in rows_of(folder)])[4:].tolist() == [900] * 5
    assert result.cover.weights[:10].sum() == pytest.approx(1 / 11)


def test_a_sweep_is_extended(tmp_path, no_report):
    settings = {"actors": 0, "wandb": "disabled", "algorithm": "uniform", "quiet": True}
    distcov.sweep(env=Ladder, horizon=5, steps=200, seeds=2, parallel=0, out=tmp_path, **settings)
    with pytest.raises(InputError, match="has taken 200 steps"):
        distcov.resume(tmp_path, steps=100, quiet=True)
    for more in {"steps": 500}, {}:
        summaries = distcov.resume(tmp_path, **more, quiet=True).summaries.values()
        assert [summary["env_steps"] for summary in summaries] == [500, 500]
        assert all(0 < summary["evaluation_steps"] <= 100 for summary in summaries)


def test_a_per_step_cover_spends_its_whole_budget(run_in):
    algorithm = {"name": "linf", "per_step": True}
    planner = {"name": "ppo", "hidden": [4], "iterations": 1}
    settings = {"horizon": 6, "steps": 3000, "rounds": 2, "algorithm": algorithm}
    result = run_in("run", env="FrozenLake-v1", planner=planner, **settings)
    assert len(experience_of(result.folder)) == result.summary["env_steps"] == 3000


def test_a_long_run_has_short_rounds_and_an_endless_one_is_refused():
    def rounds(steps):
        return set_up(
            load_config(None, {"env": Ladder, "horizon": 5, "steps": steps})
        ).config.rounds

    assert (rounds(10**6), rounds(10**8)) == (100, 1000)
    with pytest.raises(InputError, match="the limit is 10,000,000,000"):
        rounds(10**12)
