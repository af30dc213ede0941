"""A secret in any setting reaches the environment, and no file and no output of any command."""

import base64
import json
import sys
import warnings
import zipfile
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov import cli
from distcov.algorithms.uniform import Uniform
from tests.envs.rooms import Rooms

SMALL = ["--horizon=6", "--steps=120", "--rounds=1", "--actors=0", "--evaluation.episodes=2"]
PPO = ["--horizon=6", "--rounds=2", "--actors=0", "--evaluation.episodes=0", "--algorithm=linf"]
PPO += ["--algorithm.episodes=2", "--planner.iterations=1", "--planner.batch_steps=12"]
RECEIVED = []


class Service(Rooms):
    fails = False

    def __init__(self, **arguments):
        super().__init__()
        self.arguments = arguments
        RECEIVED.append(arguments)

    def reset(self, *, seed=None, options=None):
        RECEIVED.append(options)
        if Service.fails:
            raise ConnectionError(f"refused {RECEIVED[-3:]} with {self.arguments}")
        return super().reset(seed=seed)


class Client(gym.Wrapper):
    def __init__(self, env, **arguments):
        super().__init__(env)
        RECEIVED.append(arguments)


class Remote(Uniform):
    api_key: str = ""

    def run(self, problem, sampler, state=None):
        RECEIVED.append(self.api_key)
        return super().run(problem, sampler, state)


class Login(NamedTuple):
    user: str
    password: str


def planted(new):
    """A config with a secret from `new` in each form, in each place that takes free settings."""

    def arguments():
        return {
            "api_key": new(),
            "pin": new(int),
            "database": f"postgres://me:{new(slash=True)}@127.0.0.1/db",
            "command": ["sim", f"--password={new()}", "--token", new()],
            "deep": [{"headers": {"Authorization": f"Bearer {new()}"}}],
        }

    env = {
        "id": f"{__name__}:Service",
        "kwargs": arguments(),
        "wrappers": [{"id": f"{__name__}:Client", "kwargs": arguments()}],
        "reset_options": arguments(),
        "training_reset_options": arguments(),
    }
    return {"env": env, "algorithm": {"name": f"{__name__}:Remote", "api_key": new()}}


class Secrets(list):
    def __init__(self, seed, monkeypatch=None):
        """With `monkeypatch`, each is given as a variable whose name says nothing."""
        self.rng, self.monkeypatch = np.random.default_rng(seed), monkeypatch

    def __call__(self, kind=str, slash=False):
        number = int(self.rng.integers(10**11, 10**12))
        self.append(str(number) if kind is int else f"x{number:x}{'/' * slash}y")
        if not self.monkeypatch:
            return kind(self[-1])
        self.monkeypatch.setenv(f"PLANTED_{len(self)}", self[-1])
        return f"${{PLANTED_{len(self)}}}"

    def found_in(self, content):
        cores = [secret.removesuffix("y").removesuffix("/") for secret in self]
        return [c for c in cores if any(c.encode(e) in content for e in ("utf-8", "utf-32-le"))]

    def leaks(self, folder, output):
        found = {"the output": self.found_in(output.encode())}
        for path in filter(lambda path: path.is_file(), folder.rglob("*")):
            content = str(path).encode() + path.read_bytes()
            if path.suffix == ".npz":
                with zipfile.ZipFile(path) as archive:
                    content += b"".join(map(archive.read, archive.namelist()))
            found[str(path.relative_to(folder))] = self.found_in(content)
        return {place: secrets for place, secrets in found.items() if secrets}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `distcov` in the folder `work`, and returns its exit status."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # `main` replaces it
    monkeypatch.setattr(Service, "fails", False)
    monkeypatch.setattr("distcov.redaction._known", {})
    RECEIVED.clear()

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["distcov", *words])
        monkeypatch.setattr("distcov.redaction._known", {})  # as in a new process
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code or 0

    return run


@pytest.mark.slow
@pytest.mark.parametrize("as_variables", [False, True], ids=["literally", "as variables"])
def test_no_command_writes_or_shows_a_secret(as_variables, command, tmp_path, monkeypatch, capfd):
    secrets = Secrets(int(as_variables), monkeypatch if as_variables else None)
    config = planted(secrets)
    (file := tmp_path / "config.json").write_text(json.dumps(config))
    again = [] if as_variables else [f"--env={json.dumps(config['env'])}"]
    off, grid = "--wandb=disabled", f"--grid.env.kwargs.api_key=['{secrets()}','{secrets()}']"

    assert command("check", str(file), *SMALL) == 0
    labels = [] if as_variables else [f"--wandb.name=a{secrets[0]}", f"--wandb.tags=[{secrets[0]}]"]
    assert command("run", str(file), *SMALL, "--wandb.mode=offline", *labels, "--out=run") == 0
    assert command("sweep", str(file), *SMALL, off, grid, "--parallel=0", "--out=sweep") == 0
    assert command("report", "run", "sweep", "--out=both.html") == 0
    assert command("export", "run", *again, "--episodes=2", "--out=data.npz") == 0
    assert command("export", "run", *again, "--source=experience", "--out=data-v0") == 0
    solve = "solve", "run", *again, "--evaluation.episodes=2", "--values=neural", "--hidden=[2]"
    assert command(*solve, "--data=data.npz", "--out=solved") == 0
    # A literal secret of the algorithm's own cannot be given again.
    assert command("resume", "run", *again, off, "--steps=180") == (0 if as_variables else 2)
    assert command("run", str(file), *PPO, off, "--out=trained") == 0  # from the wider start
    assert [secret for secret in secrets if secret not in str(RECEIVED)] == []

    Service.fails = True
    assert command("run", str(file), *SMALL, off, "--out=failed") == 1
    assert command(*solve, "--episodes=2", off, "--out=unsolved") == 1
    assert command("sweep", str(file), *SMALL, off, "--parallel=0", "--out=failures") == 1
    output = "".join(capfd.readouterr())
    assert "ConnectionError: refused" in output
    assert any((tmp_path / "work/run/wandb").rglob("*.wandb"))
    assert secrets.leaks(tmp_path / "work", output) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ["--env.kwargs={api_key: SECRET"],
        ["--env.kwargs.password=[SECRET"],
        ["--env.kwargs=--password=SECRET"],
        ["--env.wrappers=[{id: 3, kwargs: [--token, SECRET]}]"],
        ["--env.reset_options=https://me:SECRET/a@127.0.0.1"],
        ["--address=redis://:SECRET@127.0.0.1:1", "--actors=1"],
    ],
)
def test_a_refusal_does_not_quote_a_secret(flags, command, tmp_path, capfd):
    secrets = Secrets(2)
    flags = [flag.replace("SECRET", secrets()) for flag in flags]
    words = "run", "--env=FrozenLake-v1", "--algorithm=uniform", "--wandb=disabled"
    # A Ray that another test has started is used in place of any address.
    assert command(*words, *flags) == 2 or "--actors=1" in flags
    assert secrets.leaks(tmp_path / "work", "".join(capfd.readouterr())) == {}


@pytest.mark.parametrize("line", [b"password: *SECRET", b"password: !SECRET", b"token: SECRET\xe9"])
def test_a_faulty_file_is_not_quoted_with_its_secret(line, command, tmp_path, capfd, caplog):
    secrets = Secrets(3)
    text = b"env:\n  id: FrozenLake-v1\n  kwargs:\n    " + line.replace(
        b"SECRET", secrets().encode()
    )
    (tmp_path / "config.yaml").write_bytes(text)
    assert command("check", str(tmp_path / "config.yaml")) == 2
    assert secrets.found_in(("".join(capfd.readouterr()) + caplog.text).encode()) == []


def test_a_secret_is_asked_for_and_can_be_given_as_a_flag(command, capfd, no_report):
    env = f"--env={__name__}:Service"
    run = "run", env, "--algorithm=uniform", *SMALL, "--wandb=disabled", "--out=run"
    assert command(*run, "--env.reset_options.token=first-token") == 0
    assert command("resume", "run", "--steps=180") == 2
    assert "env.reset_options.token held a secret" in capfd.readouterr().err
    assert command("resume", "run", "--steps=180", "--env.reset_options.token=other-token") == 0
    assert RECEIVED[-1] == {"token": "other-token"}


def test_a_wrappers_secret_is_given_again_as_the_message_says(command, capfd, no_report):
    wrappers = f"--env.wrappers=[{{id: '{__name__}:Client', kwargs: {{api_keys: {{x7f3a9: 1}}}}}}]"
    run = "run", f"--env={__name__}:Service", "--algorithm=uniform", *SMALL, "--wandb=disabled"
    assert command(*run, wrappers, "--out=run") == 0
    assert command("resume", "run", "--steps=180") == 2
    assert "give it again: --env.wrappers=[THE WHOLE LIST]" in capfd.readouterr().err
    assert command("resume", "run", "--steps=180", wrappers) == 0
    shown = warnings.formatwarning("the key x7f3a9 is old", UserWarning, "sim.py", 1)
    assert shown == "sim.py:1: UserWarning: the key <hidden> is old\n"


def test_python_values_and_functions_keep_their_secrets_too(run_in, tmp_path):
    secrets = Secrets(4)
    given = {
        "who": Login("me", secrets()),
        "token": secrets().encode(),
        "pin": np.int64(secrets(int)),
    }
    secrets.append(base64.urlsafe_b64encode(given["token"]).decode())
    small = {"horizon": 3, "algorithm": "uniform", "rounds": 1}
    run_in("values", env={"id": Service, "kwargs": given}, **small)

    spec = gym.envs.registration.EnvSpec("Service-v0", Service)
    make = lambda key=secrets(): gym.make(spec, api_key=key)  # noqa: B008, E731
    folder = run_in("function", env=make, **small).folder
    distcov.export(folder, env=make, episodes=1, out=tmp_path / "data-v0", quiet=True)
    assert secrets.leaks(tmp_path, "") == {}


def test_variables_work_in_the_other_settings_of_env(run_in, monkeypatch):
    for name, value in {"WORLD": "Pendulum-v1", "LEVELS": "[-1, 1]", "WRAP": "ClipAction"}.items():
        monkeypatch.setenv(name, value)
    env = {"id": "${WORLD}", "levels": "${LEVELS}", "wrappers": ["${WRAP}"]}
    result = run_in("run", env=env, horizon=3, algorithm="uniform", rounds=1)
    assert result.summary["env"] == "Pendulum-v1"
    assert result.cover.policies[0].spaces.actions.levels == ((-1, 1),)
