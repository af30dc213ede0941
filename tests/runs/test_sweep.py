import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium
import psutil
import pytest

import distcov
from distcov.errors import InputError, RunError
from distcov.runs.sweep import sweep
from tests.tracking.wandb_records import read_wandb

WALK = '''
import os, time
from pathlib import Path

import gymnasium


class Walk(gymnasium.Env):
    """While the file `switch` exists, a run that has two rounds behind it meets `trouble`."""

    observation_space, action_space = gymnasium.spaces.Discrete(9), gymnasium.spaces.Discrete(2)

    def __init__(self, switch="", trouble=None):
        self.switch, self.trouble = Path(switch), trouble

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 4
        if self.trouble and self.switch.exists() and self.rounds_done() >= 2:
            if self.trouble == "raise":
                raise ValueError("the simulator broke")
            if self.trouble == "die once":
                self.switch.unlink()
                os._exit(1)
            self.switch.write_text("waiting")
            while True:
                time.sleep(0.05)
        return self.place, {}

    def rounds_done(self):
        rows = Path(self.switch.parent, "sweep", self.switch.name + "-seed0", "metrics.jsonl")
        return len(rows.read_text().splitlines()) if rows.exists() else 0

    def step(self, action):
        self.place = min(8, max(0, self.place + 2 * int(action) - 1))
        return self.place, 0.0, False, False, {}
'''


@pytest.fixture
def small(tmp_path):
    (tmp_path / "walk.py").write_text(WALK)
    return {
        "env": {"id": f"{tmp_path}/walk.py:Walk"},
        "algorithm": "uniform",
        "horizon": 6,
        "rounds": 4,
        "evaluation": {"episodes": 5, "pictures": "off"},
        "wandb": "disabled",
        "out": str(tmp_path / "sweep"),
    }


def troubled(tmp_path, name, trouble):
    (tmp_path / name).touch()
    return {name: {"env": {"kwargs": {"switch": str(tmp_path / name), "trouble": trouble}}}}


def curve(folder):
    rows = map(json.loads, (folder / "metrics.jsonl").read_text().splitlines())
    return [(row["round"], row["entropy"]) for row in rows]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_failed_run_stops_no_other_and_resume_runs_only_it(small, tmp_path, ray_session, capsys):
    variants = troubled(tmp_path, "broken", "raise") | troubled(tmp_path, "killed", "die once")
    folder = tmp_path / "sweep"
    with pytest.raises(RunError, match=r"(?s)1 of 3 runs failed.*broken-seed0.*simulator broke"):
        sweep(variants=variants | {"fine": {}}, **small)
    assert "broken-seed0 failed" in capsys.readouterr().out
    assert "the simulator broke" in (folder / "report.html").read_text()
    assert curve(folder / "killed-seed0") == curve(folder / "fine-seed0")

    (tmp_path / "broken").unlink()
    untouched = {path: path.stat().st_mtime_ns for path in (folder / "fine-seed0").rglob("*")}
    result = distcov.resume(folder)
    assert [summary["status"] for summary in result.summaries.values()] == ["finished"] * 3
    assert curve(folder / "broken-seed0") == curve(folder / "fine-seed0")
    assert untouched == {path: path.stat().st_mtime_ns for path in untouched}
    assert "the simulator broke" not in (folder / "report.html").read_text()


def test_runs_with_actors_share_the_cluster_and_a_wandb_group(small, tmp_path, ray_session, capsys):
    import ray

    # An id that only this process knows, and more actors in all than there are CPUs.
    gymnasium.register("SweptLake-v0", lambda: gymnasium.make("FrozenLake-v1").unwrapped)
    small |= {"env": "SweptLake-v0", "wandb": "offline", "rounds": 1, "evaluation": {"episodes": 0}}
    try:
        result = sweep(seeds=2, actors=int(ray.cluster_resources()["CPU"]), **small)
    finally:
        del gymnasium.registry["SweptLake-v0"]
    assert "Running 1 at a time." in capsys.readouterr().out
    first, second = (read_wandb(result.folder / name)[0].run for name in ("seed0", "seed1"))
    assert first["run_group"] == second["run_group"]
    assert first["run_id"] != second["run_id"]


def test_a_sweep_is_never_overwritten_and_can_be_extended(small, tmp_path):
    folder = sweep(parallel=0, **small).folder
    with pytest.raises(InputError, match="already holds a sweep"):
        sweep(parallel=0, **small)
    for settings, message in (({"rounds": 3}, "only raise"), ({"seed": 3}, "cannot change")):
        with pytest.raises(InputError, match=message):
            distcov.resume(folder, **settings)
    moved = folder.rename(tmp_path / "moved")
    distcov.resume(moved, rounds=6)
    assert [number for number, _ in curve(moved / "seed0")] == [1, 2, 3, 4, 5, 6]


def test_a_bad_variant_is_refused_before_anything_is_written(small):
    with pytest.raises(InputError, match=r"typo: .*CartPol"):
        sweep(
            variants={"fine": {}, "typo": {"env": "CartPol-v1"}}, **small | {"env": "CartPole-v1"}
        )
    assert not Path(small["out"]).exists()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_leaves_no_process_and_loses_no_round(small, tmp_path, number):
    variants = troubled(tmp_path, "slow", "hang") | {"fine": {}}
    (file := tmp_path / "study.json").write_text(json.dumps(small | {"variants": variants}))
    folder, deadline = tmp_path / "sweep", time.monotonic() + 240
    with subprocess.Popen([sys.executable, "-m", "distcov", "sweep", file]) as process:
        try:
            while not (tmp_path / "slow").read_text():
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.05)
            helpers = psutil.Process(process.pid).children(recursive=True)
        finally:
            os.kill(process.pid, number)
    assert not psutil.wait_procs(helpers, timeout=30)[1]
    assert summary(folder / "slow-seed0")["status"] == "stopped"
    if number == signal.SIGTERM:
        assert process.returncode == 143
        assert (folder / "slow-seed0" / "report.html").exists()  # it was given time to close

    (tmp_path / "slow").unlink()
    distcov.resume(folder, parallel=0)
    assert curve(folder / "slow-seed0") == curve(folder / "fine-seed0")
    assert len(curve(folder / "slow-seed0")) == 4


def test_a_sweep_can_live_at_a_storage_uri(small, tmp_path):
    uri = f"memory://sweeps/{tmp_path.name}"
    assert sweep(parallel=0, **small | {"out": uri}).folder == uri
    assert distcov.resume(uri, rounds=5).summaries["seed0"]["rounds"] == 5
    *_, runs = distcov.report(uri, out=tmp_path)
    assert f"{uri}/seed0,uniform,0,finished,5" in runs.read_text()


def test_a_refused_extension_leaves_the_sweep_as_it_was(small):
    """The exact planner makes the runs per-step, which their settings alone do not say."""
    small |= {"env": "FrozenLake-v1", "algorithm": "linf", "planner": "exact", "horizon": 2}
    folder = sweep(parallel=0, **small).folder
    with pytest.raises(InputError, match="cannot be extended"):
        distcov.resume(folder, rounds=5)
    assert distcov.resume(folder).summaries["seed0"]["status"] == "finished"


@pytest.mark.slow
def test_each_arm_gets_the_default_algorithm_of_its_environment(small):
    del small["env"], small["algorithm"]
    grid = {"env": ["CartPole-v1", "Acrobot-v1"]}
    small |= {"rounds": 1, "steps": 8000, "algorithm.members": 3, "planner.device": "cpu"}
    small["evaluation"] = {"episodes": 0}
    result = sweep(grid=grid, seeds=2, parallel=0, quiet=True, **small | {"horizon": 100})
    keys = "env", "algorithm", "planner", "members"
    used = sorted(tuple(each[key] for key in keys) for each in result.summaries.values())
    assert used[:2] == 2 * [("Acrobot-v1", "directions", "heads", 3)]
    assert [each[:3] for each in used[2:]] == 2 * [("CartPole-v1", "codex_landmarks", "exact")]
