import subprocess
import sys

import gymnasium as gym
import pytest
from pydantic import ValidationError

from distcov.envs import EnvSettings, open_environment
from distcov.envs.builtin.classic import Pendulum
from distcov.errors import InputError
from tests.envs.toys import Chain, Walk, opened

MAZE = """
import gymnasium as gym
from maze_parts.sizes import SIZE

class Maze(gym.Env):
    def __init__(self, start=1):
        self.observation_space = gym.spaces.Discrete(SIZE)
        self.action_space = gym.spaces.Discrete(2)
        self.start = start

    def reset(self, *, seed=None, options=None):
        return self.start, {}

gym.register("Maze-v0", f"{__name__}:Maze", max_episode_steps=7)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder as the current one. What is imported from it is forgotten afterwards."""
    folder = tmp_path / "my project"
    (folder / "maze_parts").mkdir(parents=True)
    (folder / "maze_parts" / "sizes.py").write_text("SIZE = 9")
    for name in ("maze.py", "my-maze.py"):
        (folder / name).write_text(MAZE)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield folder
    gym.registry.pop("Maze-v0", None)
    for name in [name for name in sys.modules if name.startswith(("maze", "distcov_file_"))]:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("name", "horizon"),
    [
        ("maze:Maze", 200),
        ("maze:Maze-v0", 7),
        ("maze.py:Maze", 200),
        ("maze.py:Maze-v0", 7),
        ("~/my project/my-maze.py:Maze", 200),
    ],
)
def test_every_form_of_name(project, name, horizon):
    environment = open_environment(EnvSettings(id=name, kwargs={"start": 4}))
    assert (environment.plain().reset()[0], environment.horizon) == (4, horizon)


def test_a_file_named_like_a_library_does_not_replace_it(project):
    (project / "random.py").write_text(MAZE)
    assert open_environment(EnvSettings(id="random.py:Maze")).spaces.observations.states == 9
    assert hasattr(sys.modules["random"], "shuffle")


@pytest.mark.parametrize("name", ["cartpole-v1", " CartPole-V1 ", "CartPole"])
def test_an_id_may_differ_in_case_or_lack_its_version(name):
    assert open_environment(EnvSettings(id=name)).name == "CartPole-v1"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"id": "CartPol-v1"}, "Did you mean 'CartPole-v1'"),
        ({"id": "maze:Mace"}, "Did you mean 'Maze'"),
        ({"id": "mase.py:Maze"}, "no file .* Did you mean 'maze.py'"),
        ({"id": "maze.py"}, "as in maze.py:MyEnv"),
        ({"id": "no_such.module:Env"}, "no module 'no_such.module'"),
        ({"id": "broken.py:Env"}, r"importing broken.py raised NameError.*\n.*broken.py.*line 1"),
        ({"id": "maze:Maze-v0", "kwargs": {"stat": 1}}, "Maze-v0 'stat'. Did you mean 'start'"),
        ({"id": "builtins:dict"}, "must be a gymnasium.Env"),
        ({"id": "gymnasium:Env"}, "must set self.observation_space"),
        ({"id": "CartPole-v1", "wrappers": "TimeLimt"}, "Did you mean 'TimeLimit'"),
    ],
    ids=str,
)
def test_bad_names_are_refused_with_the_cause(project, settings, message):
    (project / "broken.py").write_text("oops")
    with pytest.raises(InputError, match=message):
        open_environment(EnvSettings(**settings))


def test_arguments_are_read_as_the_constructor_wants_them():
    kwargs = {"Is_Slippery": "false", "max_episode_steps": "7", "map_name": "8x8"}
    lake = open_environment(EnvSettings(id="FrozenLake-v1", kwargs=kwargs))
    assert (len(lake.plain().unwrapped.P[0][0]), lake.limit) == (1, 7)
    pendulum = open_environment(EnvSettings(id="Pendulum-v1", kwargs={"g": "1e1"}))
    assert pendulum.plain().unwrapped.g == 10


def test_an_episode_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match=r"would take 37\.3 GiB"):
        opened(lambda: Walk((100, 100)), 10**6)


def test_an_unknown_environment_gets_small_tasks_unless_told_otherwise():
    assert opened(Chain).task_episodes == 8
    assert opened(Chain, task_episodes=100).task_episodes == 100
    assert open_environment(EnvSettings(id="FrozenLake-v1")).task_episodes == 64


def test_a_factory_must_make_new_environments():
    env = Chain()
    with pytest.raises(InputError, match="same environment each time"):
        opened(lambda: env)


def test_wrappers_apply_in_order_and_drop_hints_that_no_longer_fit():
    wrappers = [{"id": "FrameStackObservation", "kwargs": {"stack_size": 2}}, "flattenobservation"]
    environment = open_environment(EnvSettings(id="distcov/Pendulum-v0", wrappers=wrappers))
    assert environment.plain().reset()[0].shape == (6,)
    assert (environment.form, environment.hints.axes) == ("loop", ())
    assert environment.spaces.actions.levels == ((-1, 0, 1),)


def test_a_class_that_asks_is_given_the_horizon():
    class Sized(Pendulum):
        takes_horizon = True

        def __init__(self, horizon=5):
            super().__init__()
            self.horizon = horizon

    assert opened(Sized).horizon == 5
    assert opened(Sized, 9).plain().horizon == 9


@pytest.mark.parametrize("levels", [1, [], True, "many", [float("nan")]], ids=str)
def test_bad_levels_get_one_plain_message(levels):
    with pytest.raises(ValidationError, match=r"(?s)1 validation error.*a count of 2 or more"):
        EnvSettings(id="Pendulum-v1", levels=levels)


SEND = """
import pathlib, sys, cloudpickle, gymnasium as gym, maze
from distcov.envs import EnvSettings, open_environment

class Local(maze.Maze):
    pass

gym.register("Local-v0", "__main__:Local", kwargs={"start": 2})
gym.register("Inner-v0", lambda: Local(3))
names = ["Local-v0", "maze:Maze", "maze:Maze-v0", "my-maze.py:Maze"]
environments = [open_environment(EnvSettings(id=name)) for name in names]
for factory in (lambda: gym.make("Inner-v0"), lambda: Local(4)):
    environments.append(open_environment(EnvSettings(id="factory"), None, factory))
sys.stdout.buffer.write(cloudpickle.dumps(environments))
"""
RECEIVE = """
import pickle, sys, numpy as np
environments = pickle.load(sys.stdin.buffer)
print([int(each.batched().reset(1, np.random.default_rng())[0, 0]) for each in environments])
"""


def test_environments_reach_a_process_that_has_none_of_the_users_files(project, tmp_path):
    def python(code, folder, given=None):
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=folder, input=given, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    sent = python(SEND, project)
    project.rename(tmp_path / "elsewhere")
    assert python(RECEIVE, tmp_path, sent).strip() == b"[2, 1, 1, 1, 3, 4]"
