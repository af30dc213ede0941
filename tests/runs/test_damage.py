"""With any one file gone or cut short, a command works or names the damage, and loses nothing."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import distcov
from distcov.errors import InputError
from distcov.reports.page import Page
from distcov.runs.solve import log as learning_log
from tests.small import Ladder, experience_of

KINDS = [
    "config.yaml",
    "environment.json",
    "metrics.jsonl",
    "summary.json",
    "charts.json",
    "report.html",
    "cover/index.json",
    "cover/*.safetensors",
    "checkpoint/index.json",
    "checkpoint/*.safetensors",
    "experience/index.json",
    "experience/pieces/*",
    "cover",
    "checkpoint",
    "experience",
]
QUIET = {"quiet": True}
COMMANDS = {
    "report": lambda run, out: distcov.report(run, out=out),
    "export": lambda run, out: distcov.export(run, episodes=2, out=f"{out}.npz", **QUIET),
    "export the experience": lambda run, out: distcov.export(
        run, source="experience", out=f"{out}.npz", **QUIET
    ),
    "solve": lambda run, out: distcov.solve(
        run, data=str(run), out=out, evaluation={"episodes": 2}, **QUIET
    ),
    "run into": lambda run, out: distcov.run(env=Ladder, actors=0, out=run, **QUIET),
    "resume": lambda run, out: distcov.resume(run, **QUIET),
    "extend": lambda run, out: distcov.resume(run, steps=400, **QUIET),
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    settings = {"horizon": 5, "steps": 300, "rounds": 3, "actors": 0, "wandb": "disabled"}
    return distcov.run(env=Ladder, out=tmp_path_factory.mktemp("whole"), **settings, **QUIET).folder


def files_of(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def refusal_of(command, *folders):
    try:
        command(*folders)
    except InputError as error:
        return str(error)
    return ""


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["removed", "cut short"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_command_works_or_names_the_damage(kind, harm, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "html", lambda page: page.title)  # drawing is slow
    rng = np.random.default_rng([*kind.encode()])
    damaged = shutil.copytree(whole, tmp_path / "damaged")
    target = rng.choice(sorted(damaged.glob(kind)))
    if target.is_dir():
        shutil.rmtree(target)
        if harm == "cut short":
            target.mkdir()
    elif harm == "removed":
        target.unlink()
    else:
        content = target.read_bytes()
        target.write_bytes(content[: rng.integers(1, len(content) - 1)])
    before, steps = files_of(damaged), experience_of(whole).observations

    for name, command in COMMANDS.items():
        run = shutil.copytree(damaged, tmp_path / name)
        if refusal := refusal_of(command, run, tmp_path / f"out of {name}"):
            assert Path(kind).parts[0] in refusal or name == "run into", name
            assert files_of(run) == before, name
            continue
        after = files_of(run)
        if name not in ("resume", "extend"):
            assert after == before, name
            continue
        assert json.loads(after["summary.json"])["status"] == "finished", name
        np.testing.assert_array_equal(experience_of(run).observations[:300], steps)
        whole_rows = before.get("metrics.jsonl", b"").rpartition(b"\n")[0]
        assert after.get("metrics.jsonl", b"").startswith(whole_rows), name
        assert distcov.report(run), name
        if name == "resume":
            assert files_of(run / "cover") == files_of(whole / "cover")


def test_a_solved_policy_outlives_a_failure_of_its_report(whole, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(learning_log.LearningLog, "finish", interrupt)
    with pytest.raises(KeyboardInterrupt):
        COMMANDS["solve"](whole, tmp_path)
    assert distcov.load_policy(tmp_path).act(0, 0, np.random.default_rng(0)) == 1
