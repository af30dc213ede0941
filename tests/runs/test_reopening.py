"""Later commands get the environment that the run had: its arguments, and its files."""

import enum
import hashlib
import math
import sys
import threading
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.config.layers import load_config
from distcov.config.yaml_text import dump_config
from distcov.errors import InputError
from distcov.redaction import redact
from distcov.setup.resolve import environment_of
from tests.envs.rooms import Rooms, exported, false_transitions

SMALL = {"horizon": 10, "algorithm": "uniform", "rounds": 1}


class Floor(enum.IntEnum):
    WOOD = 1


class Spot(NamedTuple):
    x: int
    y: int


class Holder(Rooms):
    def __init__(self, thing=None, door=None):
        super().__init__(door)
        self.thing = thing

    def reset(self, *, seed=None, options=None):
        self.options = options
        return super().reset(seed=seed)


class Tagged(gym.Wrapper):
    def __init__(self, env, tag):
        super().__init__(env)
        self.tag = tag


def saved_and_read(env, folder):
    values = redact(load_config(None, {"env": env}).values())
    (folder / "config.yaml").write_text(dump_config(values), encoding="utf-8")
    return load_config(folder / "config.yaml", {})


THINGS = [
    [(1, (2, [3])), {4}, frozenset({(5, 6)}), (), {"a": ()}],
    {1: "a", (0, 1): 2, "b": 3, " c": 4, None: 5},
    [Path("maps/a b.txt"), b"\xff\x00", range(1, 9, 2), slice(None, 3), 1j],
    [math.inf, -math.inf, math.nan, 1e-320, "1e-4", "a  b // c " * 40],
    [np.float32(0.1), np.int8(3), np.True_, np.str_("x"), np.dtype("uint8"), np.float64(np.inf)],
    [np.float32([[0.1, np.inf]]), np.zeros((0, 2), int), np.array(["ab", "c"]), np.array(3)],
    np.arange(900.0).reshape(30, 30).T,
    [Rooms, np.float32, math.sqrt, int, Floor.WOOD, Spot(1, 2)],
]


@pytest.mark.parametrize("thing", THINGS, ids=range(len(THINGS)))
def test_a_value_comes_back_as_it_was_wherever_it_is_given(thing, tmp_path):
    env = {
        "id": Holder,
        "kwargs": {"thing": thing},
        "wrappers": [{"id": Tagged, "kwargs": {"tag": thing}}],
        "reset_options": {"thing": thing},
    }
    config = saved_and_read(env, tmp_path)
    assert config.values() == load_config(None, {"env": env}).values()
    made = environment_of(config).plain()
    made.reset()
    for found in (made.unwrapped.thing, made.env.tag, made.unwrapped.options["thing"]):
        assert repr(found) == repr(thing)


def test_a_secret_beside_a_numbered_key_is_hidden(tmp_path):
    saved_and_read({"id": Holder, "kwargs": {"thing": {1: 2, "token": ("hunter2",)}}}, tmp_path)
    assert "hunter2" not in (tmp_path / "config.yaml").read_text()


def test_a_secret_that_is_passed_again_stays_out_of_a_dataset(run_in):
    env = {"id": Holder, "kwargs": {"thing": {"token": "hunter2-hunter2"}}}
    origin = str(exported(run_in("run", env=env, **SMALL).folder, env=env)["origin"])
    assert '"token": "<hidden>"' in origin


def test_a_tuple_ends_exported_episodes_as_it_did_the_runs(run_in):
    folder = run_in("run", env={"id": Rooms, "kwargs": {"door": (5,)}}, **SMALL).folder
    data = exported(folder)
    assert (data["terminations"] == (data["next_observations"][:, 0] == 5)).all()
    assert data["terminations"].any()


@pytest.mark.parametrize(
    "thing",
    [threading.Lock(), gym.spaces.Dict(a=gym.spaces.Discrete(2)), ["x" * 1000] * 300],
    ids=["lock", "space", "long list"],
)
def test_what_cannot_be_saved_runs_and_is_asked_for_later(thing, run_in, tmp_path):
    env = {"id": Holder, "kwargs": {"thing": thing, "door": (5,)}, "task_episodes": 1}
    folder = run_in("run", env=env, **SMALL).folder
    for missing in (None, Holder):
        with pytest.raises(InputError, match=r"env\.kwargs\.thing is a value of .* pass env="):
            exported(folder, env=missing)
    if not isinstance(thing, list):
        for index, given in enumerate(
            [env, partial(Holder, thing=thing), lambda: Holder(thing, (5,))]
        ):
            assert exported(folder, f"{index}.npz", env=given)["terminations"].any()
        assert distcov.resume(folder, env=env, rounds=2, quiet=True).summary["rounds"] == 2
    with pytest.raises(InputError, match=r"env\.kwargs cannot change"):
        exported(folder, env={"kwargs": {"thing": thing, "door": (6,)}})


def test_a_sweep_passes_on_what_it_cannot_save(tmp_path, no_report, monkeypatch):
    monkeypatch.setattr("distcov.runs.sweep.write_report", lambda *_: None)
    env = {"id": Holder, "kwargs": {"thing": threading.Lock()}}
    quick = {"wandb": "disabled", "evaluation": {"episodes": 0}, "quiet": True, "parallel": 0}
    distcov.sweep(env=env, **SMALL, **quick, out=tmp_path)
    longer = distcov.resume(tmp_path, env=env, rounds=2, quiet=True)
    assert longer.summaries["seed0"]["rounds"] == 2


def test_an_instance_is_refused_and_a_nameless_function_is_asked_for(run_in):
    for env in (Rooms(), {"id": gym.Wrapper(Rooms())}):
        with pytest.raises(InputError, match=r"instance of Rooms.* function that makes one"):
            run_in("refused", env=env)
    with pytest.raises(InputError, match="with env= that class or function"):
        exported(run_in("run", env=partial(Rooms, stride=2), **SMALL).folder)


HALL = """
from hall_parts import STRIDE
from tests.envs.rooms import Rooms

def make():
    return Rooms(stride=STRIDE * {sign})
"""


def forget():
    for name in [name for name in sys.modules if name.startswith(("hall", "distcov_file_"))]:
        del sys.modules[name]


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Two projects with files of the same names. Entering one is like `python -m` there."""
    for name, sign, stride in (("ours", 1, 1), ("theirs", -1, 2)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "hall.py").write_text(HALL.format(sign=sign))
        (tmp_path / name / "hall_parts.py").write_text(f"STRIDE = {stride}")
    path = list(sys.path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def enter(name):
        forget()
        monkeypatch.chdir(tmp_path / name)
        monkeypatch.setattr(sys, "path", [str(tmp_path / name), *path])

    enter("ours")
    yield enter
    forget()


@pytest.mark.parametrize("name", ["hall.py:make", "hall:make"])
def test_the_runs_own_files_are_used_from_any_folder(name, enter, run_in, tmp_path):
    folder = run_in("ours/run", env=name, **SMALL).folder
    enter("theirs")
    assert false_transitions(exported(folder)) == 0
    enter("theirs")
    again = run_in("again", folder / "config.yaml").folder
    assert false_transitions(exported(again, source="experience")) == 0

    (tmp_path / "ours").rename(tmp_path / "moved")
    enter("theirs")
    assert false_transitions(exported(tmp_path / "moved" / "run", "moved.npz")) == 0
    (tmp_path / "moved" / "hall.py").unlink()
    enter(".")
    with pytest.raises(InputError, match=r"ours/hall\.py is missing"):
        exported(tmp_path / "moved" / "run")


@pytest.mark.parametrize("name", ["hall.py:make", "hall:make"])
@pytest.mark.parametrize(("file", "stride"), [("hall.py", -1), ("hall_parts.py", 2)])
def test_a_changed_file_is_named_and_can_be_accepted(name, file, stride, enter, run_in, tmp_path):
    folder = run_in("run", env=name, **SMALL).folder
    (tmp_path / "theirs" / file).replace(tmp_path / "ours" / file)
    enter("ours")
    for command in (exported, distcov.solve, distcov.resume):
        with pytest.raises(InputError, match=rf"ours/{file} has changed .* --env="):
            command(folder)
    assert false_transitions(exported(folder, env=name), stride) == 0
    with pytest.raises(InputError, match=r"env\.id cannot change"):
        exported(folder, env="CartPole-v1")

    other = run_in("other", env=name, **SMALL).folder
    with pytest.raises(InputError, match="its environment's code is"):
        distcov.solve(other, data=str(folder))


def test_a_file_that_was_edited_is_imported_again(enter, run_in, tmp_path):
    run_in("first", env="hall.py:make", **SMALL)
    (tmp_path / "ours" / "hall.py").write_text(HALL.format(sign=3))
    second = run_in("second", env="hall.py:make", **SMALL).folder
    assert false_transitions(exported(second, source="experience"), stride=3) == 0


def test_solve_records_its_reward_file_and_notices_an_edit(enter, run_in, tmp_path):
    folder = run_in("run", env="FrozenLake-v1", **SMALL | {"horizon": 1}).folder
    for pay in (1, 2):
        text = f"def pay(*arrays):\n    return 0 * arrays[0] + {pay}"
        Path("hall_pay.py").write_text(text)
        summary = distcov.solve(
            folder, reward="hall_pay.py:pay", episodes=5, evaluation={"episodes": 5}, quiet=True
        ).summary
        assert summary["reward_code"] == {
            "folder": str(tmp_path / "ours"),
            "sha256": {"hall_pay.py": hashlib.sha256(text.encode()).hexdigest()},
        }
        assert summary["mean_return"] == pay


def test_a_feature_file_is_needed_to_resume_and_not_to_export(enter, run_in, tmp_path):
    Path("hall_cells.py").write_text("def room(observations):\n    return observations")
    folder = run_in(
        "run", env="hall.py:make", cells={"features": "hall_cells.py:room"}, **SMALL
    ).folder
    Path("hall_cells.py").unlink()
    with pytest.raises(InputError, match=r"ours/hall_cells\.py is missing"):
        distcov.resume(folder)
    assert false_transitions(exported(folder)) == 0
