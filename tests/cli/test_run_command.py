"""The command as a person runs it: in a process of its own, with a Ray of its own."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

import distcov

DISTCOV = [sys.executable, "-m", "distcov"]
SHORT = ["--horizon=50", "--planner.iterations=2", "--evaluation.episodes=50"]
NO_TORCH = [
    "--horizon=50",
    "--algorithm=directions",
    "--algorithm.members=1",
    "--algorithm.member_steps=100",
]
HEAVY = {"ray", "torch", "wandb", "matplotlib", "numba"}


def command(*words, **options):
    return subprocess.run([*DISTCOV, *words], capture_output=True, text=True, **options)


def imported_by(*words):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *words], capture_output=True, text=True
    )
    return {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_help_errors_and_loading_wait_for_nothing_heavy(tmp_path):
    distcov.run("mountaincar", rounds=2, horizon=5, actors=0, wandb="disabled", out=tmp_path)
    for words in (
        ["-m", "distcov", "--help"],
        ["-m", "distcov", "run", "mountaincar", f"--out={tmp_path}"],
        ["-c", f"import distcov; distcov.load_cover({str(tmp_path)!r})"],
    ):
        modules = imported_by(*words)
        assert "distcov" in modules
        assert not modules & HEAVY


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "mountaincart"], "Did you mean 'mountaincar'"),
        (["run", "--seed", "-1", "mountaincar"], "seed is -1"),
        (["resume"], "Missing argument"),
        (["rnu"], "No such command"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(words, message, tmp_path):
    result = command(*words, cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "flags"),
    [
        (signal.SIGINT, ["--wandb=offline", *SHORT]),
        (signal.SIGTERM, ["--actors=1", "--wandb=disabled", *NO_TORCH]),
    ],
)
def test_a_signal_saves_the_run_and_leaves_no_process(number, flags, tmp_path):
    words = ["run", "mountaincar", "--rounds=5000", f"--out={tmp_path}", *flags]
    process = psutil.Popen([*DISTCOV, *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    try:
        metrics = tmp_path / "metrics.jsonl"
        while process.poll() is None and not (
            metrics.exists() and metrics.read_text().count("\n") > 2
        ):
            time.sleep(0.05)
        children = process.children(recursive=True)
        names = {child.name() for child in children}
        process.send_signal(number)
        output = process.communicate(timeout=120)[0].decode()
    finally:
        if process.poll() is None:
            process.kill()

    assert process.returncode == 128 + number
    assert "raylet" in names
    left = psutil.wait_procs(children, timeout=10)[1]
    assert not [child for child in left if child.status() != psutil.STATUS_ZOMBIE]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "stopped"
    assert summary["rounds"] == metrics.read_text().count("\n")
    assert summary["rounds"] == distcov.load_cover(tmp_path).members
    assert not any(noise in output for noise in ("Traceback", "WARNING", "INFO", "pid=", "\x1b"))
