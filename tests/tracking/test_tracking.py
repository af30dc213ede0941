import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import wandb
from pydantic import ValidationError

from distcov.charts import Table
from distcov.config.schema import WandbSettings
from distcov.tracking import client
from distcov.tracking.tracker import Tracker, choose_run_id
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


def test_nothing_of_the_machine_or_the_program_is_recorded(folder, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "private-host")
    monkeypatch.setattr(sys, "argv", ["private-script.py", "--private-flag"])
    started(folder).finish(FINISHED, [], None)
    assert not files_holding("private-", folder)
    (logged,) = read_wandb(folder)
    assert str(folder.parent) not in str(logged.records)
    assert not list(folder.glob("wandb/*/files/*"))


def test_a_callers_own_run_stays_apart_even_under_an_agent(folder, tmp_path, monkeypatch):
    for name, value in {"SWEEP_ID": "s", "RUN_ID": "theirs", "ERROR_REPORTING": "false"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    settings = wandb.Settings(**client.PRIVATE)
    try:
        with wandb.init(dir=tmp_path, mode="offline", settings=settings) as own:
            assert choose_run_id("saved") == "saved"
            started(folder).finish(FINISHED, [], None)
            assert wandb.run is own
            own.log({"round": 7})
    finally:
        wandb.teardown()
    (ours,), (theirs,) = read_wandb(folder), read_wandb(tmp_path)
    assert (ours.run["run_id"], [row["round"] for row in ours.history]) == ("abc123", [1, 2])
    assert (theirs.run["run_id"], [row["round"] for row in theirs.history]) == ("theirs", [7])


def test_runs_that_overlap_in_one_process_are_both_whole(folder, tmp_path):
    first, second = started(folder), Tracker(WandbSettings(), tmp_path, "other", {})
    second.log({"round": 5})
    first.finish(FINISHED, [], None)
    second.log({"round": 6})
    second.finish(FINISHED, [], None)
    for place, rounds in ((folder, [1, 2]), (tmp_path, [5, 6])):
        (logged,) = read_wandb(place)
        assert [row["round"] for row in logged.history] == rounds


def test_the_variable_that_disables_wandb_is_followed(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("WANDB_MODE", "disabled")
        assert started(folder).finish(FINISHED, [], None) is None
    assert not Path(folder, "wandb").exists()
    assert "logged offline" in started(folder).finish(FINISHED, [], None)


def test_a_key_that_login_stored_is_found(folder, server, tmp_path, monkeypatch):
    netrc = tmp_path / "netrc"
    netrc.write_text(f"machine {server.url.removeprefix('http://')} login user password {KEY}")
    monkeypatch.setenv("NETRC", str(netrc))
    monkeypatch.delenv("WANDB_API_KEY")
    assert started(folder).finish(FINISHED, [], None).startswith(f"W&B: {server.url}")
    assert not files_holding(KEY, folder)


def test_with_a_key_the_run_goes_online(folder, server):
    line = started(folder).finish(FINISHED, [], folder / "cover")
    assert line == f"W&B: {server.url}/team/distcov/runs/abc123"
    assert (server.rounds, server.artifacts) == ([1, 2], ["cover-abc123"])
    assert not files_holding(KEY, folder)


def test_a_stalled_server_makes_the_run_offline(folder, server, monkeypatch):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
    server.trouble = "stall"
    line = started(folder).finish(FINISHED, [], None)
    assert "logged offline" in line
    (logged,) = read_wandb(folder)
    assert [row["round"] for row in logged.history] == [1, 2]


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


@pytest.mark.slow
def test_finish_stops_waiting_for_a_server_that_stalls_later(folder, server, monkeypatch):
    monkeypatch.setattr(client, "UPLOAD_SECONDS", 1)
    children = psutil.Process().children(recursive=True)
    tracker = started(folder, rounds=[])
    monkeypatch.setattr(client, "ANSWER_SECONDS", 1)
    server.trouble = "stall"
    tracker.log({"round": 1})
    line = tracker.finish(FINISHED, [], folder / "cover")
    assert "did not answer in time" in line
    assert set(psutil.Process().children(recursive=True)) <= set(children)
    server.trouble = None
    sync(line, folder)
    assert (server.rounds, server.artifacts) == ([1], ["cover-abc123"])


def test_disabled_leaves_no_trace(folder):
    assert started(folder, mode="disabled").finish(FINISHED, [], None) is None
    assert not Path(folder, "wandb").exists()


@pytest.mark.parametrize("wrong", [{"project": "a/b"}, {"tags": ["x" * 65]}, {"mode": "on"}])
def test_what_wandb_would_refuse_is_refused_first(wrong):
    with pytest.raises(ValidationError):
        WandbSettings(**wrong)
