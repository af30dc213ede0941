"""`solve` takes no step unasked, and loses none when it is stopped."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov import InputError, RunError
from distcov.planners import stages
from distcov.storage.folder import hold
from distcov.storage.locations import Place
from tests.envs.rooms import Rooms
from tests.loopback import wait_until

HORIZON = 10
AWR = {"method": "awr", "updates": 40, "hidden": [4]}


class Fragile(gym.Env):
    """A corridor that counts its steps, and raises `error` once it has taken `last` of them."""

    observation_space, action_space = gym.spaces.Discrete(10), gym.spaces.Discrete(3)
    steps, last, error = 0, np.inf, KeyboardInterrupt

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.room = 4
        return self.room, {}

    def step(self, action):
        if Fragile.steps >= Fragile.last:
            raise Fragile.error
        Fragile.steps += 1
        self.room = min(max(self.room + action - 1, 0), 9)
        return self.room, float(self.room == 7), False, False, {}


@pytest.fixture
def explore(run_in, monkeypatch):
    def explore(**settings):
        given = {"env": Fragile, "horizon": HORIZON, "steps": 2000, "algorithm": "uniform"}
        folder = run_in("run", **given | {"rounds": 2} | settings).folder
        for name, value in {"steps": 0, "last": np.inf, "error": KeyboardInterrupt}.items():
            monkeypatch.setattr(Fragile, name, value)
        return folder

    return explore


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(("steps", "limit"), [(2000, 1000), (500, 250), (120, 100)])
@pytest.mark.parametrize("method", [{}, AWR], ids=["at once", "in stages"])
def test_it_learns_from_the_experience_and_measures_within_half_of_it(
    steps, limit, method, explore, tmp_path, capsys
):
    run = explore(steps=steps)
    summary = distcov.solve(run, out=tmp_path / "out", **method).summary
    assert (summary["data"], summary["env_steps"]) == (str(run), 0)
    assert Fragile.steps == summary["evaluation_steps"] == limit
    assert summary["return_episodes"] >= 10
    assert ("uniform" in summary) == (steps > 120)
    said = capsys.readouterr().out
    assert said.index(f"at most {limit:,} further steps") < said.index(
        "update" if method else "Mean"
    )
    assert method or steps < 500 or summary["mean_return"] == 8


def test_steps_that_short_episodes_leave_go_to_more_episodes(run_in, tmp_path):
    run = run_in("run", env="FrozenLake-v1", steps=3000, algorithm="uniform", rounds=1).folder
    reward = {"reward": lambda observations, actions, arrivals: arrivals == 5}
    summary = distcov.solve(run, out=tmp_path / "out", quiet=True, **reward).summary
    assert summary["evaluation_steps"] <= 1500
    assert summary["return_episodes"] > 1500 / 100


def test_with_no_experience_it_collects_no_more_than_the_runs_budget(explore, tmp_path):
    run = explore(experience="off")
    summary = distcov.solve(run, out=tmp_path / "out", quiet=True).summary
    assert (summary["data"], summary["env_steps"], Fragile.steps) == ("data.npz", 2000, 3000)


def test_with_no_budget_it_collects_no_more_than_the_run_took(explore, tmp_path):
    algorithm = {"name": "codex", "episodes": 30}
    run = explore(experience="off", steps=None, algorithm=algorithm)
    summary = distcov.solve(run, out=tmp_path / "out", quiet=True).summary
    assert 300 <= summary["env_steps"] == summary_in(run)["env_steps"] // HORIZON * HORIZON


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "linf", "planner": "exact"},
        {"algorithm": "linf", "planner": "exact", "experience": "off"},
        {"algorithm": "uniform", "experience": "off"},
    ],
)
def test_a_run_that_played_nothing_has_its_cover_played(settings, run_in, tmp_path):
    run = run_in("run", env="FrozenLake-v1", horizon=8, **settings).folder
    assert 0 < summary_in(run)["env_steps"] < 200  # the probes
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distcov.runs.solve.fresh_data.DEFAULT_STEPS", 800)
        summary = distcov.solve(run, out=tmp_path / "out", quiet=True).summary
    assert summary["episodes"] == 500


def test_the_folder_of_a_solve_that_collected_nothing_serves_as_data(explore, tmp_path):
    run = explore()
    first = distcov.solve(run, out=tmp_path / "first", quiet=True)
    second = distcov.solve(run, data=first.folder, out=tmp_path / "second", quiet=True)
    assert second.summary["data_episodes"] == first.summary["data_episodes"] >= 200


@pytest.mark.parametrize("pay", [0, -1])
def test_with_nothing_to_learn_it_stops_at_once_and_leaves_the_folder_free(pay, explore, tmp_path):
    run, out = explore(), tmp_path / "out"
    flat = {"reward": lambda observations, *_: 0 * observations + pay, "updates": 10**9}
    summary = distcov.solve(run, out=out, method="awr", quiet=True, **flat).summary
    assert (summary["method"], Fragile.steps) == ("none", 10 * HORIZON)
    assert "nothing to learn" in summary["warnings"][0]
    assert distcov.solve(run, out=out, quiet=True).summary["mean_return"] == 8


@pytest.mark.parametrize("pay", [1, -1])
def test_a_constant_reward_with_endings_is_a_task(pay, run_in, tmp_path):
    env = {"id": Rooms, "kwargs": {"door": (6,)}}
    run = run_in("run", env=env, horizon=HORIZON, steps=2000, rounds=4).folder
    reward = {"reward": lambda observations, *_: 0 * observations[:, 0] + pay}
    summary = distcov.solve(run, out=tmp_path / "out", quiet=True, **reward).summary
    assert summary["mean_return"] == (HORIZON if pay > 0 else -2)
    assert summary["rewarded_share"] == 1 if pay > 0 else 0 < summary["rewarded_share"] < 0.5
    assert "warnings" not in summary
    assert "of them end an episode. The task is" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_episodes_that_were_collected_are_not_played_again(error, explore, tmp_path):
    run, given = explore(), {"episodes": 80, "evaluation.episodes": 0, "quiet": True}
    Fragile.last, Fragile.error = 50 * HORIZON, error
    with pytest.raises((KeyboardInterrupt, RunError)):
        distcov.solve(run, out=tmp_path / "out", **given)
    assert summary_in(tmp_path / "out")["status"] == ("failed" if error is OSError else "stopped")
    with pytest.raises(InputError, match="holds the episodes of a stopped solve"):
        distcov.solve(run, out=tmp_path / "out", **given | {"episodes": 70})

    Fragile.steps, Fragile.last = 0, np.inf
    summary = distcov.solve(run, out=tmp_path / "out", **given).summary
    assert Fragile.steps == (80 - 48) * HORIZON  # six tasks of 8 episodes were finished
    assert (summary["episodes"], summary["env_steps"]) == (80, 800)
    distcov.solve(run, out=tmp_path / "whole", **given)
    resumed, whole = (np.load(tmp_path / name / "data.npz") for name in ("out", "whole"))
    assert all(np.array_equal(resumed[name], whole[name]) for name in whole)


@pytest.mark.parametrize(
    ("reward", "is_locked", "folders"),
    [(None, False, 1), (None, True, 2), (lambda seen, *_: seen == 7, False, 2)],
)
def test_with_no_out_it_goes_on_where_it_stopped(
    reward, is_locked, folders, explore, tmp_path, monkeypatch
):
    run, given = explore(), {"episodes": 80, "evaluation.episodes": 0, "quiet": True}
    monkeypatch.chdir(tmp_path)
    Fragile.last = 50 * HORIZON
    with pytest.raises(KeyboardInterrupt):
        distcov.solve(run, reward=reward, **given)
    (stopped,) = Path("runs").iterdir()
    with pytest.raises(InputError, match=r"already holds a solve\. Choose another --out\.$"):
        distcov.run("mountaincar", out=stopped)
    with pytest.raises(InputError, match=f"repeat its command with --out={stopped}"):
        distcov.solve(run, data=stopped)

    Fragile.steps, Fragile.last = 0, np.inf
    with hold(Place(stopped if is_locked else tmp_path, "busy")):
        distcov.solve(run, reward=reward, **given)
    assert len(list(Path("runs").iterdir())) == folders
    assert (Fragile.steps == (80 - 48) * HORIZON) == (folders == 1)
    assert distcov.solve(run, reward=reward, **given).folder != stopped or folders == 2


def test_a_policy_is_saved_before_it_is_measured(explore, tmp_path, monkeypatch):
    run, out = explore(), tmp_path / "out"
    given = {**AWR, "evaluation.episodes": 40, "quiet": True, "out": out}
    Fragile.last = 3 * HORIZON  # one episode after each stage
    with pytest.raises(KeyboardInterrupt):
        distcov.solve(run, **given)
    assert json.loads((out / "solve.json").read_text())["updates"] == 8
    assert distcov.load_policy(out).act(4, 0, np.random.default_rng(0)) in Fragile.action_space
    with pytest.raises(InputError, match="holds the policy of a stopped solve"):
        distcov.solve(run, **given | {"updates": 60})

    Fragile.steps, Fragile.last = 0, 30 * HORIZON  # in the middle of the final episodes
    with pytest.raises(KeyboardInterrupt):
        distcov.solve(run, **given)
    whole = (out / "policy/index.json").read_bytes()
    Fragile.last = np.inf
    monkeypatch.setattr(stages, "STAGES", None)  # learning would now fail
    assert distcov.solve(run, **given).summary["method"] == "awr"
    assert (out / "policy/index.json").read_bytes() == whole
    assert len((out / "metrics.jsonl").read_text().splitlines()) == 20
    with pytest.raises(InputError, match="holds a finished solve"):
        distcov.solve(run, **given)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_same_command_goes_on_after_a_signal(number, explore, tmp_path):
    run, out = explore(), tmp_path / "out"
    settings = {"episodes": 40, "method": "awr", "updates": 2000, "evaluation.episodes": 0}
    flags = [f"--{key}={value}" for key, value in settings.items()]
    command = [
        sys.executable,
        "-m",
        "distcov",
        "solve",
        run,
        f"--out={out}",
        "--hidden=[4]",
        *flags,
    ]
    variables = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: (out / "policy/index.json").exists() or process.poll() is not None)
        process.send_signal(number)
    assert summary_in(out) == {"status": "stopped"}
    summary = distcov.solve(run, out=out, hidden=[4], quiet=True, **settings).summary
    assert (summary["status"], summary["env_steps"], Fragile.steps) == ("finished", 400, 0)
