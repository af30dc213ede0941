"""A relative path among an environment's arguments leads to the same file in every command."""

from pathlib import Path

import numpy as np
import pytest

import distcov
from tests.envs.rooms import Rooms, exported

SMALL = {"horizon": 2, "algorithm": "uniform", "rounds": 1}


class Mapped(Rooms):
    """Starts in the room that a file names, which it reads only at `reset`."""

    def __init__(self, where=None, suffix="", mode="easy"):
        super().__init__()
        assert mode == "easy"
        self.where, self.suffix = where, suffix

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        where = options["where"] if options else self.where
        where = where[0] if isinstance(where, list) else where
        self.body["room"] = int(Path(f"{where}{self.suffix}".format(1)).read_text())
        return self.observe(), {}


@pytest.fixture(autouse=True)
def projects(tmp_path, monkeypatch):
    for name, room in ("ours", 2), ("theirs", 7):
        for folder in ("maps", "easy"):
            (tmp_path / name / folder).mkdir(parents=True)
        for file in ("maps/room1.txt", "room.txt"):
            (tmp_path / name / file).write_text(str(room))
    monkeypatch.chdir(tmp_path / "ours")
    monkeypatch.setenv("MAP", "maps/room1.txt")


def starts(folder, name="data.npz", **settings):
    data = exported(folder, name, **settings)
    return np.unique(data["observations"][data["steps"] == 0]).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "env",
    [
        {"kwargs": {"where": "room.txt", "mode": "easy"}},
        {"kwargs": {"where": Path("maps/room1.txt")}},
        {"kwargs": {"where": ["./maps/room1.txt"]}},
        {"kwargs": {"where": "maps/room{}.txt"}},
        {"kwargs": {"where": "maps/room", "suffix": "1.txt"}},
        {"kwargs": {"where": "maps/", "suffix": "room1.txt"}},
        {"kwargs": {"where": "maps", "suffix": "/room1.txt", "mode": "easy"}},
        {"kwargs": {"where": "room", "suffix": ".txt", "mode": "easy"}},
        {"kwargs": {"where": "${MAP}"}},
        {"reset_options": {"where": "room.txt"}},
    ],
    ids=str,
)
def test_later_commands_read_the_runs_own_file(env, run_in, tmp_path, monkeypatch):
    folder = run_in("run", env={"id": Mapped, **env}, **SMALL).folder
    monkeypatch.chdir(tmp_path / "theirs")
    assert starts(folder) == [2]
    distcov.resume(folder, rounds=2, quiet=True)
    assert starts(folder, "all.npz", source="experience") == [2]
    assert starts(run_in("again", folder / "config.yaml").folder, "again.npz") == [2]


def test_a_project_may_move_with_its_runs(run_in, tmp_path, monkeypatch):
    run_in("ours/runs/a", env={"id": Mapped, "kwargs": {"where": "room.txt"}}, **SMALL)
    monkeypatch.chdir(tmp_path / "theirs")
    (tmp_path / "ours").rename(tmp_path / "moved")
    assert starts(tmp_path / "moved/runs/a") == [2]
    (tmp_path / "moved/room.txt").unlink()
    with pytest.raises(distcov.RunError, match=r"ours/room\.txt"):
        starts(tmp_path / "moved/runs/a", "other.npz")


def test_a_runs_config_keeps_its_files_under_other_flags(run_in, tmp_path, monkeypatch):
    config = run_in("run", env={"id": Mapped, "kwargs": {"where": "room.txt"}}, **SMALL).folder
    config /= "config.yaml"
    monkeypatch.chdir(tmp_path / "theirs")
    distcov.sweep(config, parallel=0, quiet=True, out=tmp_path / "sweep")
    same = run_in("same", config, **{"env.kwargs.mode": "easy"}).folder
    other = run_in("other", config, **{"env.reset_options.where": "maps/room1.txt"}).folder
    monkeypatch.chdir(tmp_path)
    folders = tmp_path / "sweep/seed0", same, other
    assert [starts(each, f"{each.name}.npz") for each in folders] == [[2], [2], [7]]


def test_the_value_of_a_variable_is_not_saved(run_in):
    folder = run_in("run", env={"id": Mapped, "kwargs": {"where": "${MAP}"}}, **SMALL).folder
    assert "room1" not in (folder / "environment.json").read_text()


def test_data_from_another_file_of_the_same_name_is_refused(run_in, tmp_path, monkeypatch):
    given = {"env": {"id": Mapped, "kwargs": {"where": "room.txt"}}, "steps": 40, **SMALL}
    ours = run_in("a", **given).folder
    monkeypatch.chdir(tmp_path / "theirs")
    with pytest.raises(distcov.InputError, match=r"its digest of room\.txt is"):
        distcov.solve(ours, data=run_in("b", **given).folder, quiet=True)


def test_a_sweep_is_resumed_from_any_folder(tmp_path, monkeypatch, no_report):
    env = {"id": Mapped, "kwargs": {"where": "room.txt"}}
    quick = {"wandb": "disabled", "evaluation.episodes": 0, "quiet": True, "parallel": 0}
    distcov.sweep(env=env, **SMALL, **quick, out=tmp_path / "sweep")
    (tmp_path / "sweep/seed0").rename(tmp_path / "lost")
    monkeypatch.chdir(tmp_path / "theirs")
    distcov.resume(tmp_path / "sweep", quiet=True)
    assert starts(tmp_path / "sweep/seed0", source="experience") == [2]
