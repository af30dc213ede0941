"""Runs that stop, and go on."""

import errno
import json
import math
import os
import shutil
from itertools import count

import pytest
from gymnasium.spaces import Box

import distcov
from distcov.envs.builtin.classic import MountainCar
from distcov.runs import runner
from distcov.storage.folder import RunFolder, hold
from distcov.storage.locations import Place
from tests.small import QUICK, cover_bytes
from tests.tracking.wandb_records import read_wandb


def outcome(folder):
    """All of a run that does not depend on the clock."""
    rows = [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]
    rows.append(json.loads((folder / "summary.json").read_text()))
    timed = ("seconds", "steps_per_second", "time/", "run_id")
    return cover_bytes(folder), [{k: r[k] for k in r if not k.startswith(timed)} for r in rows]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return outcome(distcov.run("mountaincar", **QUICK, out=tmp_path_factory.mktemp("run")).folder)


def test_a_moved_run_can_be_extended_under_its_wandb_id(undisturbed, tmp_path):
    distcov.run("mountaincar", **QUICK | {"rounds": 2, "wandb": "offline"}, out=tmp_path / "a")
    (tmp_path / "a").rename(tmp_path / "b")
    distcov.resume(tmp_path / "b", rounds=3, quiet=True)
    assert outcome(tmp_path / "b") == undisturbed
    first, second = read_wandb(tmp_path / "b")
    assert first.run["run_id"] == second.run["run_id"]


@pytest.mark.slow
def test_a_disk_that_fills_at_any_write_leaves_the_last_round_whole(
    undisturbed, tmp_path, monkeypatch
):
    monkeypatch.setattr(runner, "write_report", lambda *_: None)  # slow, and not at stake
    for room in count(1):
        out, writes = tmp_path / str(room), count()

        def fsync(_, writes=writes, room=room):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                distcov.run("mountaincar", **QUICK, out=out)
                break
            except distcov.RunError as error:
                message = str(error)
        assert "No space left" in message
        if (out / "metrics.jsonl").exists():
            rounds = len((out / "metrics.jsonl").read_text().splitlines())
            assert distcov.load_cover(out).members in (rounds, rounds + 1)
        distcov.resume(out, quiet=True)
        assert outcome(out) == undisturbed
    assert room > 15


def test_a_stop_before_the_checkpoint_takes_the_rounds_cover_back(tmp_path, monkeypatch, no_report):
    save = RunFolder.save_checkpoint

    def interrupted(folder, checkpoint):
        if checkpoint.rounds == 2:
            raise KeyboardInterrupt
        save(folder, checkpoint)

    monkeypatch.setattr(RunFolder, "save_checkpoint", interrupted)
    with pytest.raises(KeyboardInterrupt):
        distcov.run("mountaincar", **QUICK, out=tmp_path)
    assert distcov.load_cover(tmp_path).members == 1


def test_a_failing_environment_keeps_the_finished_rounds(undisturbed, tmp_path):
    starts = count()

    class Breaks(MountainCar):
        def start(self, *arguments):
            if next(starts) == 11:  # opening and the probes take four
                raise ZeroDivisionError("the simulator broke")
            return super().start(*arguments)

    with pytest.raises(distcov.RunError, match="the simulator broke"):
        distcov.run("mountaincar", **QUICK, env=Breaks, out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["rounds"]) == ("failed", 2)
    assert distcov.load_cover(tmp_path).members == 2

    with (tmp_path / "metrics.jsonl").open("a") as metrics:
        metrics.write('{"round": 3, "epis')
    distcov.resume(tmp_path, env=Breaks, quiet=True)
    cover, rows = outcome(tmp_path)
    assert (cover, rows[:-1]) == (undisturbed[0], undisturbed[1][:-1])


def test_resuming_refuses_what_would_change_the_past(tmp_path):
    with pytest.raises(distcov.InputError, match="holds no run"):
        distcov.resume(tmp_path)
    distcov.run("mountaincar", **QUICK, algorithm="uniform", out=tmp_path)
    with pytest.raises(distcov.InputError, match="seed cannot change"):
        distcov.resume(tmp_path, seed=1)
    with pytest.raises(distcov.InputError, match="can only raise"):
        distcov.resume(tmp_path, rounds=2)
    with hold(Place(tmp_path, "")), pytest.raises(distcov.InputError, match="another process"):
        distcov.resume(tmp_path)


def test_an_environment_that_has_changed_is_refused(tmp_path):
    class Wide(MountainCar):
        def __init__(self, unit=1):
            super().__init__()
            self.observation_space, self.unit = Box(-math.inf, math.inf, (2,)), unit

        def observe(self, state, step, rng):
            return self.unit * super().observe(state, step, rng)

    distcov.run(env=Wide, algorithm="uniform", **QUICK, out=tmp_path)
    with pytest.raises(distcov.InputError, match="have changed"):
        distcov.resume(tmp_path, env=MountainCar)
    with pytest.raises(distcov.InputError, match="have changed"):
        distcov.export(tmp_path, env=MountainCar, out=tmp_path / "data.npz")
    with pytest.raises(distcov.InputError, match="another first observation"):
        distcov.resume(tmp_path, env=lambda: Wide(unit=2))


def test_secrets_reach_the_environment_but_never_the_folder(tmp_path, monkeypatch):
    def guarded(api_key):
        assert api_key == "hunter2-hunter2"
        return MountainCar()

    settings = QUICK | {"env.kwargs.api_key": "hunter2-hunter2", "wandb": "offline"}
    distcov.run(env=guarded, algorithm="uniform", **settings, out=tmp_path)
    with pytest.raises(distcov.InputError, match=r"env\.kwargs\.api_key held a secret"):
        distcov.resume(tmp_path, env=guarded)

    config = tmp_path / "config.yaml"
    config.write_text(config.read_text().replace("<hidden>", "${SIMULATOR}"))
    with pytest.raises(distcov.InputError, match="variable is not set"):
        distcov.resume(tmp_path, env=guarded)
    monkeypatch.setenv("SIMULATOR", "hunter2-hunter2")
    resumed = distcov.resume(tmp_path, env=guarded, rounds=4, wandb="disabled", quiet=True)
    assert resumed.summary["rounds"] == 4
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if b"hunter2" in path.read_bytes()]


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.name != ".lock"}


def a_piece(folder):
    return min(folder.rglob("pieces/*.safetensors"))


@pytest.mark.parametrize("experience", ["on", "off"])
@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda run: shutil.rmtree(run / "checkpoint"), "checkpoint/ is missing"),
        (lambda run: (run / "checkpoint/index.json").unlink(), "checkpoint/ is missing"),
        (
            lambda run: [shutil.rmtree(run / "checkpoint"), (run / "summary.json").unlink()],
            "checkpoint/ is missing",
        ),
        (lambda run: a_piece(run).unlink(), "experience is damaged"),
        (lambda run: os.truncate(a_piece(run), 100), "experience is damaged"),
    ],
    ids=["checkpoint", "index", "summary-too", "piece", "short-piece"],
)
def test_resuming_names_the_damage_and_changes_nothing(damage, named, experience, run_in):
    settings = {"env": "FrozenLake-v1", "horizon": 5, "steps": 300, "rounds": 2}
    with pytest.MonkeyPatch.context() as patch:  # as if it were killed just before its end
        patch.setattr(RunFolder, "finalise", lambda *_: None)
        folder = run_in("run", **settings, experience=experience).folder
    damage(folder)
    before = files_of(folder)
    for more in ({}, {"steps": 600}):
        with pytest.raises(distcov.InputError, match=named):
            distcov.resume(folder, **more, quiet=True)
        assert files_of(folder) == before
