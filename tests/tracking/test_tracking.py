import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from pydantic import ValidationError

from distcov.charts import Table
from distcov.config.schema import WandbSettings
from distcov.tracking import tracker as tracking
from distcov.tracking.tracker import Tracker
from tests.reports.saved_runs import heatmap, pictures
from tests.tracking.wandb_records import read_wandb
from tests.tracking.wandb_server import KEY, WandbServer

FINISHED = {"status": "finished"}


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "it's a $run"
    (path / "cover").mkdir(parents=True)
    (path / "cover" / "cover.json").write_text("{}")
    return path


def started(folder, rounds=(1, 2), config=None, **settings):
    tracker = Tracker(WandbSettings(**settings), folder, "abc123", config or {})
    for number in rounds:
        tracker.log({"round": number, "states_visited": 10 * number})
    return tracker


def sync_command(line):
    return shlex.split(line.split("To upload it: ")[1])


def sync(line, folder):
    _, *arguments = sync_command(line)
    environment = os.environ | {"WANDB_ERROR_REPORTING": "false", "WANDB_DIR": str(folder)}
    subprocess.run([sys.executable, "-m", "wandb", *arguments], env=environment, check=True)


def files_holding(text, folder):
    return [p for p in folder.rglob("*") if p.is_file() and text.encode() in p.read_bytes()]


def test_without_a_key_everything_is_logged_offline(folder, tmp_path, monkeypatch, capfd):
    config = {"seed": 3, "env": {"kwargs": {"api_key": "hunter2-hunter2"}}}
    summary = {"status": "finished", "states_visited": 25, "error": "bad key hunter2-hunter2"}
    charts = [heatmap(), Table(title="Bounds", columns=["step", "upper"], rows=[[0, 1.5]])]
    children = psutil.Process().children(recursive=True)
    with WandbServer() as proxy:
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, proxy.url)
        environment = dict(os.environ)
        tracker = started(folder, config=config, group="g", tags="quick")
        line = tracker.finish(summary, charts, folder / "cover")

    (logged,) = read_wandb(folder)
    assert [(row["round"], row["states_visited"]) for row in logged.history] == [(1, 10), (2, 20)]
    assert (logged.run["run_id"], logged.run["project"]) == ("abc123", "distcov")
    assert (logged.run["run_group"], logged.run["tags"]) == ("g", ["quick"])
    assert (logged.config["seed"], logged.summary["states_visited"]) == (3, 25)
    assert logged.charts == {"charts/occupancy_of_the_cover", "charts/bounds"}
    assert (logged.cover_files, logged.exit_code) == (["cover.json"], 0)
    assert sync_command(line) == ["wandb", "sync", *map(str, folder.glob("wandb/offline-run-*"))]

    assert not files_holding("hunter2", folder)
    assert not proxy.requests
    assert not list((tmp_path / "home").rglob("*wandb*"))
    assert capfd.readouterr() == ("", "")
    assert dict(os.environ) == environment
    assert set(psutil.Process().children(recursive=True)) <= set(children)


def test_frames_and_clips_are_logged_as_media(folder):
    line = started(folder, mode="offline").finish(FINISHED, pictures("a caption"), None)
    assert line.startswith("W&B logged offline. ")
    (logged,) = read_wandb(folder)
    assert logged.charts == {"charts/map", "charts/frames", "charts/clips"}
    media = logged.of("history")[-1]["item"]
    assert (media["charts/frames._type"], media["charts/frames.count"]) == ("images/separated", 2)
    assert (media["charts/clips._type"], media["charts/clips.count"]) == ("videos", 2)
    clip = media["charts/clips.videos"][0]
    (file,) = folder.glob(f"wandb/offline-run-*/files/{clip['path']}")
    assert (clip["caption"], file.read_bytes()) == ("a caption", pictures()[2].pictures[0].file)


def test_a_run_with_a_budget_is_plotted_against_its_steps(folder):
    started(folder, config={"steps": 1000}).finish(FINISHED, [], None)
    (logged,) = read_wandb(folder)
    assert {metric.get("step_metric") for metric in logged.of("metric")} == {None, "env_steps"}


def test_an_agent_names_the_run_and_a_resume_keeps_the_name(folder, monkeypatch):
    with monkeypatch.context() as agent:
        agent.setenv("WANDB_SWEEP_ID", "sweep1")
        agent.setenv("WANDB_RUN_ID", "theirs")
        agent.setenv("WANDB_PROJECT", "swept")
        started(folder, project="mine").finish({"status": "stopped"}, [], None)
    line = started(folder, rounds=[3], project="mine").finish(FINISHED, [], None)

    first, second = read_wandb(folder)
    for sitting in (first, second):
        assert (sitting.run["run_id"], sitting.run["project"]) == ("theirs", "swept")
    assert (first.exit_code, second.exit_code) == (255, 0)
    assert [row["round"] for row in second.history] == [3]
    assert len(sync_command(line)) == 4


def test_rows_outlive_a_killed_runner(folder):
    script = f"""
import os, pathlib
from distcov.runs.tracking import Tracker, WandbSettings
tracker = Tracker(WandbSettings(), pathlib.Path({str(folder)!r}), "abc123", {{}})
tracker.log({{"round": 1}})
print(flush=True)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as runner:
        runner.stdout.readline()
        while not list(folder.glob("wandb/offline-run-*")):
            time.sleep(0.05)
        helpers = psutil.Process(runner.pid).children(recursive=True)
        runner.kill()
    deadline = time.monotonic() + 60
    while any(map(is_alive, helpers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    (logged,) = read_wandb(folder)
    assert ([row["round"] for row in logged.history], logged.exit_code) == ([1], 1)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_with_a_key_the_run_goes_online(folder, server):
    line = started(folder).finish(FINISHED, [], folder / "cover")
    assert line == f"W&B: {server.url}/team/distcov/runs/abc123"
    assert (server.rounds, server.artifacts) == ([1, 2], ["cover-abc123"])
    assert not files_holding(KEY, folder)


def test_a_stalled_server_makes_the_run_offline(folder, server, monkeypatch):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
    server.trouble = "stall"
    # More rows than a pipe holds: `log` must not wait for the client to read them.
    tracker = started(folder, rounds=range(1, 2001))
    assert not list(folder.glob("wandb/offline-run-*"))
    line = tracker.finish(FINISHED, [], None)
    assert "logged offline" in line
    (logged,) = read_wandb(folder)
    assert [row["round"] for row in logged.history] == list(range(1, 2001))


def test_what_a_refusing_server_missed_can_be_synced(folder, server):
    tracker = started(folder, rounds=[])
    assert server.run_started.wait(60)
    server.trouble = "refuse"
    tracker.log({"round": 1})
    line = tracker.finish(FINISHED, [], folder / "cover")
    assert server.rounds == []
    server.trouble = None
    sync(line, folder)
    assert (server.rounds, server.artifacts) == ([1], ["cover-abc123"])


def test_finish_stops_waiting_for_a_server_that_stalls_later(folder, server, monkeypatch):
    monkeypatch.setattr(tracking, "PATIENCE_SECONDS", 1.0)
    children = psutil.Process().children(recursive=True)
    tracker = started(folder)
    assert server.run_started.wait(60)
    server.trouble = "stall"
    helpers = set(psutil.Process().children(recursive=True)) - set(children)
    assert "did not answer in time" in tracker.finish(FINISHED, [], None)
    assert helpers
    psutil.wait_procs(helpers, timeout=0.5)
    assert not any(map(is_alive, helpers))


def test_disabled_leaves_no_trace(folder):
    assert started(folder, mode="disabled").finish(FINISHED, [], None) is None
    assert not Path(folder, "wandb").exists()


@pytest.mark.parametrize("wrong", [{"project": "a/b"}, {"tags": ["x" * 65]}, {"mode": "on"}])
def test_what_wandb_would_refuse_is_refused_first(wrong):
    with pytest.raises(ValidationError):
        WandbSettings(**wrong)
