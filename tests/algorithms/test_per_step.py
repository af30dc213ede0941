"""Whole runs of Algorithms 1 and 2 and of a user's rule, and the certificates that they get."""

import json
import re
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv

import distcov
from distcov.exact import FiniteMDP, certify, reachable
from distcov.reports.assessments import certificate
from distcov.runs import runner
from tests.small import Ladder, cover_bytes

SMALL = {"env": "FrozenLake-v1", "horizon": 4, "epsilon": 0.02}
PPO = {"name": "ppo", "iterations": 8, "batch_steps": 400, "learning_rate": 0.02}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`distcov.run`, without what takes time and is not at stake."""
    monkeypatch.setattr(runner, "write_report", lambda *_: None)

    def run(*source, out="run", **settings):
        settings = {"actors": 0, "wandb": "disabled", "evaluation": {"episodes": 0}} | settings
        return distcov.run(*source, out=tmp_path / out, quiet=True, **settings)

    return run


def uppers(result):
    return np.array([bounds["upper"] for bounds in result.summary["certificate"]])


def test_the_preset_saves_a_cover_that_its_certificate_describes(tmp_path):
    result = distcov.run(
        "frozenlake", **SMALL, out=tmp_path, actors=0, wandb="disabled", quiet=True
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["episodes"], summary["rounds"]) == (6, 4)  # those of the probes
    assert (uppers(result) <= summary["linf_coverability"]).all()
    assert "Pairs covered worst" in (tmp_path / "report.html").read_text()

    mdp, cover = (
        FiniteMDP.from_gymnasium(gym.make("FrozenLake-v1")),
        distcov.load_cover(tmp_path, step=3),
    )
    tables = [[p.probabilities(range(16), step) for step in range(4)] for p in cover.policies]
    found = certify(mdp, mdp.mixture_occupancy(cover.weights, tables, 3), 3, 0.02)
    assert summary["certificate"][3] == pytest.approx(
        {"step": 3, "epsilon": 0.02, "lower": found.lower, "upper": found.upper}
    )


def test_actors_and_a_resume_leave_the_result_as_it_is(run, monkeypatch, ray_session):
    alone = run("frozenlake", **SMALL, out="alone")
    others = [run("frozenlake", **SMALL, out="two", actors=2)]

    def interrupt(display, row):
        if row["round"] == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runner.Display, "round", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run("frozenlake", **SMALL, out="stopped")
    others.append(distcov.resume(alone.folder.with_name("stopped"), actors=1, quiet=True))

    for other in others:
        assert cover_bytes(other.folder) == cover_bytes(alone.folder)
        assert other.summary["certificate"] == alone.summary["certificate"]
    with pytest.raises(distcov.InputError, match="cannot be extended"):
        distcov.resume(alone.folder, rounds=99, quiet=True)


@pytest.mark.parametrize(
    "algorithm", ["linf", "pushforward", {"name": "linf", "reference": "uniform"}], ids=str
)
def test_exact_covers_beat_uniform_play(run, algorithm):
    settings = {"env": "CliffWalking-v1", "horizon": 5, "epsilon": 0.01}
    planned = run(**settings, algorithm=algorithm, planner="exact", rounds=100)
    assert planned.cover.at(4).members == 100
    assert uppers(planned)[-1] < 0.9 * uppers(run(**settings, algorithm="uniform", out="u"))[-1]


def test_the_exact_planner_builds_a_stationary_cover_too(run):
    cover = run(
        env="CliffWalking-v1",
        horizon=5,
        algorithm={"name": "linf", "per_step": False},
        planner="exact",
    ).cover
    mdp = FiniteMDP.from_gymnasium(gym.make("CliffWalking-v1"))
    visits = sum(mdp.occupancies(policy.actions, 5).sum(axis=0) for policy in cover.policies[1:])
    assert (visits.any(axis=1) == reachable(mdp, 4)).all()


class KnownLadder(Ladder):
    finite_mdp = FiniteMDP.from_arrays(
        np.eye(5)[0], np.eye(5)[[[0, 1], [0, 2], [0, 3], [0, 4], [0, 4]]], terminal=np.eye(5)[4]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linf", "pushforward"])
@pytest.mark.parametrize("ladder", [Ladder, KnownLadder])
def test_ppo_plans_each_step(run, name, ladder):
    result = run(
        env=lambda: ladder(4),
        horizon=3,
        rounds=4,
        algorithm={"name": name, "per_step": True},
        planner=PPO | {"warm_start": False},
    )
    assert ("certificate" in result.summary) == (ladder is KnownLadder)
    assert "notices" not in result.summary
    policies = result.cover.at(2).policies
    climbs = [p.probabilities([0], 0)[0, 1] * p.probabilities([1], 1)[0, 1] for p in policies]
    assert max(climbs) > 0.5  # uniform play: 0.25
    uniform_from = 2 if name == "pushforward" else 3
    assert all(p.probabilities([2], uniform_from).tolist() == [[0.5, 0.5]] for p in policies)


def test_a_network_on_vectors_is_certified(run):
    env = {"id": "distcov/LowRankMDP-v0", "kwargs": {"states": 8, "rank": 2, "vectors": True}}
    result = run(env=env, horizon=3, rounds=2, planner=PPO | {"iterations": 1})
    bounds = result.summary["certificate"]
    assert [each["step"] for each in bounds] == [0, 1, 2]
    assert all(1 <= each["lower"] <= each["upper"] for each in bounds)


class Subclassed(FrozenLakeEnv):
    pass


class Windy(FrozenLakeEnv):
    def step(self, action):
        return super().step(0)


def test_an_environment_is_compared_with_its_table(run):
    settings = {"horizon": 6, "rounds": 1, "algorithm": "uniform"}
    assert "certificate" in run(env=Subclassed, **settings).summary
    summary = run(env=Windy, **settings, out="windy").summary
    assert "certificate" not in summary
    assert "do not follow its table" in summary["notices"][0]


def test_a_table_too_large_is_skipped_with_a_notice(run, monkeypatch):
    monkeypatch.setattr(certificate, "MAX_WORK", 1000)
    summary = run(**SMALL, rounds=1, algorithm="uniform").summary
    assert (summary["status"], "certificate" in summary) == ("finished", False)
    assert re.match("No certificate: .* the limit is", summary["notices"][0])


def test_the_recipe_page_runs_and_can_be_repeated(run, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/paper/recipe.md").read_text(encoding="utf-8")
    script = tmp_path / "my_recipe.py"
    script.write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    result = runpy.run_path(str(script), run_name="__main__")["result"]
    assert uppers(result)[-1] < 2 * result.summary["linf_coverability"][-1]
    assert cover_bytes(run(result.folder / "config.yaml").folder) == cover_bytes(result.folder)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"epsilon": 1e-9}, "1e\\+09 rounds .* limit"),
        ({"epsilon": 1e-5, "horizon": 100}, "GiB"),
        ({"env": "CartPole-v1"}, "needs known dynamics, but CartPole-v1 publishes no table"),
        ({"env": "CartPole-v1", "planner": "ppo"}, "algorithm.refine needs known dynamics"),
        ({"algorithm": {"per_step": False}}, "needs per_step"),
        ({"algorithm": {"reference": [[0.25] * 4] + [[0] * 4] * 63}}, "μ is 0 on state 1 "),
        ({"algorithm": {"reference": [[1]]}}, r"shape \(64, 4\)"),
        ({"algorithm": {"name": "recipe", "rule": lambda d, e: 1 / d}}, "NaN or infinity"),
        ({"algorithm": {"name": "recipe", "rule": lambda d, e: d.sum()}}, r"the shape \(\)"),
        ({"algorithm": {"name": "recipe", "rule": lambda d: d}}, "TypeError"),
    ],
)
def test_bad_settings_name_their_cause(run, settings, cause):
    with pytest.raises(distcov.InputError, match=cause):
        run("frozenlake", **settings)
