"""The Stop button, a signal to a whole job, and a sweep agent's signal."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest
from wandb.sdk.lib import run_stopping
from wandb.wandb_agent import AgentProcess

import distcov
from distcov.config.schema import WandbSettings
from distcov.errors import RunError
from distcov.runs.rounds import RoundLoop
from distcov.tracking.stopping import StopButton, StoppedFromWandb
from distcov.tracking.tracker import Tracker, choose_run_id
from tests.loopback import wait_until
from tests.tracking.wandb_records import read_wandb

TINY = {
    "env": "FrozenLake-v1",
    "horizon": 4,
    "planner": "exact",
    "rounds": 3,
    "actors": 0,
    "evaluation": {"episodes": 0},
    "quiet": True,
}
# The real `main` with a command that waits, and that gets a second SIGTERM while it cleans up.
COMMAND = """
import pathlib, signal, sys, time
from distcov.cli import distcov, main

@distcov.command()
def wait():
    try:
        pathlib.Path("began").touch()
        time.sleep(60)
    finally:
        signal.raise_signal(signal.SIGTERM)
        pathlib.Path("saved").touch()

main()
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setenv("WANDB__FILE_STREAM_TRANSMIT_INTERVAL", "1")  # whole seconds only
    monkeypatch.setattr("distcov.runs.runner.write_report", lambda *_: None)


def signal_job(children_before):
    """SIGTERM to each process that the tracker started, as Slurm and `ray job stop` send."""
    for process in set(psutil.Process().children(recursive=True)) - set(children_before):
        process.terminate()


def test_stop_interrupts_a_round_and_the_run_can_be_resumed(server, tmp_path, monkeypatch):
    def one_round_and_an_endless_one(loop, workers):
        yield next(rounds(loop, workers))
        server.stopped = True
        wait_until(lambda: False, seconds=90)

    rounds = RoundLoop.rows
    with monkeypatch.context() as patch:
        patch.setattr(RoundLoop, "rows", one_round_and_an_endless_one)
        patch.setenv("WANDB_RUN_ID", "chosen")
        impatient = partial(run_stopping.RunStopChecker, poll_interval=0.5)  # not every 15 s
        patch.setattr(run_stopping, "RunStopChecker", impatient)
        with pytest.raises(StoppedFromWandb):
            distcov.run(**TINY, out=tmp_path / "run")
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["status"], summary["rounds"]) == ("stopped", 1)
    assert (server.rounds, server.exit_codes) == ([1], [255])

    summary = distcov.resume(tmp_path / "run", wandb="disabled", quiet=True).summary
    assert (summary["status"], summary["run_id"]) == ("finished", "chosen")


def test_outside_the_main_thread_stop_takes_effect_at_the_next_check():
    def work():
        with button.armed():
            button.press()
            reached.set()
            button.check()

    button, reached = StopButton(), threading.Event()
    with ThreadPoolExecutor(1) as thread:
        assert isinstance(thread.submit(work).exception(), StoppedFromWandb)
    assert reached.is_set()


def test_a_sweep_outlives_a_stopped_run_and_gives_each_run_its_own_id(tmp_path, monkeypatch):
    def stop_seed_0(loop, workers):
        if loop.config.seed == 0:
            raise StoppedFromWandb
        return rounds(loop, workers)

    rounds = RoundLoop.rows
    monkeypatch.setattr(RoundLoop, "rows", stop_seed_0)
    monkeypatch.setattr("distcov.runs.sweep.write_report", lambda *_: None)
    monkeypatch.setenv("WANDB_RUN_ID", "chosen")
    with pytest.raises(RunError, match=r"1 of 2 runs .* stopped from W&B"):
        distcov.sweep(**TINY, seeds=2, parallel=0, wandb="disabled", out=tmp_path / "sweep")
    first, second = (json.loads(p.read_text()) for p in sorted(tmp_path.glob("*/*/summary.json")))
    assert (first["status"], second["status"]) == ("stopped", "finished")
    assert len({first["run_id"], second["run_id"], os.environ["WANDB_RUN_ID"]}) == 3


def test_an_online_run_is_reopened_and_closed_after_a_signal_to_the_job(server, tmp_path):
    children = psutil.Process().children(recursive=True)
    tracker = Tracker(WandbSettings(), tmp_path, "abc123", {})
    tracker.log({"round": 1})
    wait_until(lambda: server.rounds, seconds=60)
    signal_job(children)
    tracker.log({"round": 2})
    line = tracker.finish({"status": "stopped"}, [], None)
    assert line == f"W&B: {server.url}/team/distcov/runs/abc123"
    assert (server.rounds, server.exit_codes) == ([1, 2], [255])


def test_an_offline_run_is_whole_after_a_signal_and_follows_wandbs_variables(tmp_path, monkeypatch):
    variables = {"RUN_ID": "chosen", "PROJECT": "p", "ENTITY": "e", "RUN_GROUP": "g", "NAME": "n"}
    for name, value in (variables | {"JOB_TYPE": "j", "NOTES": "why", "TAGS": "a,b"}).items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    children = psutil.Process().children(recursive=True)
    tracker = Tracker(WandbSettings(), tmp_path, choose_run_id(None), {})
    tracker.log({"round": 1})
    signal_job(children)
    tracker.finish({"status": "stopped"}, [], None)

    (logged,) = read_wandb(tmp_path)
    assert ([row["round"] for row in logged.history], logged.exit_code) == ([1], 255)
    fields = ("run_id", "project", "entity", "run_group", "display_name", "job_type", "notes")
    assert [logged.run[field] for field in fields] == [*variables.values(), "j", "why"]
    assert logged.run["tags"] == ["a", "b"]


@pytest.mark.parametrize(("variables", "status"), [({}, 143), ({"WANDB_SWEEP_ID": "s"}, -15)])
def test_the_command_dies_by_the_signal_only_under_an_agent(
    tmp_path, monkeypatch, variables, status
):
    monkeypatch.chdir(tmp_path)
    command = [sys.executable, "-c", COMMAND, "wait"]
    trial = AgentProcess(command=command, env=os.environ | variables)
    wait_until((tmp_path / "began").exists, seconds=60)
    trial.terminate()
    trial.wait(timeout=60)
    assert trial.poll() == status  # the agent counts a positive status as a failure
    assert (tmp_path / "saved").exists()


@pytest.mark.slow
def test_ctrl_c_while_a_row_is_logged_does_not_hang_the_end(tmp_path):
    script = f"""
import pathlib, signal, time
from distcov.config.schema import WandbSettings
from distcov.tracking.tracker import Tracker
tracker = Tracker(WandbSettings(mode="offline"), pathlib.Path({str(tmp_path)!r}), "abc", {{}})
signal.signal(signal.SIGALRM, signal.default_int_handler)
for number in range(1, 300):
    try:
        signal.setitimer(signal.ITIMER_REAL, number * 2e-6)
        tracker.log({{"round": number}})
        time.sleep(1)
    except KeyboardInterrupt:
        pass
print(tracker.finish({{"status": "stopped"}}, [], None))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert b"logged offline. To upload it" in ended.stdout
