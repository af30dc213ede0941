"""`device` in each command, and the caller's torch, which they leave alone."""

import os
import signal
import subprocess
import sys

import pytest
import torch

import distcov
from distcov.cli import main
from distcov.config.layers import load_config
from distcov.errors import InputError
from distcov.runs.sweep.tasks import SweepJob, on_ray
from tests.small import Ladder, Slider

PPO = {"name": "ppo", "iterations": 1, "batch_steps": 100}
STOCK = {
    "name": "rllib",
    "steps": 1,
    "config": {"train_batch_size_per_learner": 400, "num_epochs": 1},
}
LADDER = {"algorithm": "linf", "env": Ladder, "horizon": 4, "rounds": 2}


class Placed(BaseException):
    """Ends a command where it first moves something to a GPU."""


@pytest.fixture
def two_gpus(monkeypatch):
    def to(tensor, *arguments, **options):
        if str(arguments[0]).startswith("cuda"):
            raise Placed(str(arguments[0]))
        return move(tensor, *arguments, **options)

    move = torch.Tensor.to
    monkeypatch.setattr(torch.Tensor, "to", to)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: None)
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: None)


@pytest.mark.parametrize(
    "settings",
    [
        {"planner": PPO},
        {"planner": STOCK},
        {"planner": "reinforce"},
        {"algorithm": "codex_w", "planner": {"name": "psdp", "values": "network"}},
        {"algorithm": "directions", "env": Slider, "steps": 2000},
    ],
    ids=["ppo", "rllib", "reinforce", "psdp", "directions"],
)
def test_a_run_trains_on_its_device(settings, run_in, two_gpus, ray_session):
    with pytest.raises(Placed, match="cuda:1"):
        run_in("run", **LADDER | settings, device="cuda:1")


def test_resume_and_solve_train_on_the_device_that_they_are_given(run_in, two_gpus, tmp_path):
    folder = run_in("run", **LADDER, planner={"name": "reinforce", "updates": 2}).folder
    with pytest.raises(Placed, match="cuda:1"):
        distcov.resume(folder, env=Ladder, rounds=3, device="cuda:1", quiet=True)
    given = {"env": Ladder, "episodes": 20, "method": "heads", "updates": 2, "quiet": True}
    with pytest.raises(Placed, match="cuda"):
        distcov.solve(folder, **given, device="cuda", out=str(tmp_path / "gpu"))
    assert distcov.solve(folder, **given, out=str(tmp_path / "cpu")).summary["method"] == "heads"


@pytest.mark.parametrize("command", ["check", "run", "sweep", "solve"])
def test_a_missing_device_is_refused_at_once(command, tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"
    words = ["distcov", command, "frozenlake", "--device=cuda:99", f"--out={out}"]
    monkeypatch.setattr(sys, "argv", words)
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # pytest keeps its own handlers
    with pytest.raises(SystemExit, match="2"):
        main()
    assert capsys.readouterr().err.startswith("Error: device is cuda:99, but torch finds")
    assert not out.exists()


def torch_state():
    flags = torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.deterministic
    return torch.initial_seed(), torch.get_rng_state().tolist(), flags


@pytest.mark.parametrize(
    "settings",
    [{"planner": PPO}, {"planner": STOCK}, {"algorithm": "rnd", "planner": PPO}],
    ids=["ppo", "rllib", "rnd"],
)
def test_the_callers_torch_is_left_alone(settings, run_in, tmp_path, ray_session):
    before = torch_state()
    folder = run_in("run", **LADDER | settings).folder
    distcov.resume(folder, env=Ladder, rounds=3, quiet=True)
    neural = {"values": "neural", "share_steps": False, "episodes": 20}
    distcov.solve(folder, env=Ladder, **neural, out=str(tmp_path / "solved"), quiet=True)
    assert torch_state() == before


def test_a_sweep_is_refused_where_ray_has_no_gpu(ray_session):
    import ray

    if ray.cluster_resources().get("GPU"):
        pytest.skip("this machine has one")
    job = SweepJob("sweep", "run", load_config("frozenlake", {"device": "cuda"}))
    with pytest.raises(InputError, match="Ray has none"):
        next(on_ray([job], None, print))


SWEEP = """
import os, ray
from distcov.config.layers import load_config
from distcov.runs.sweep.tasks import SweepJob, on_ray

class Telling(SweepJob):
    def run(self):
        held = ray.get_runtime_context().get_assigned_resources().get("GPU", 0)
        return self.config.device, held, os.getpid()

devices = "cpu", "cuda", "cuda:1"
jobs = [Telling("sweep", name, load_config("frozenlake", {"device": name})) for name in devices]
told = {job.name: result for job, result in on_ray(jobs, None, print)}
assert [told[name][:2] for name in devices] == [("cpu", 0), ("cuda", 1), ("cuda", 1)], told
assert told["cuda"][2] != told["cuda:1"][2]
"""


@pytest.mark.slow
def test_each_run_of_a_sweep_reserves_the_gpu_that_it_uses():
    variables = os.environ | {"RAY_OVERRIDE_RESOURCES": '{"GPU": 1}'}  # Ray only counts them
    command = [sys.executable, "-c", SWEEP]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def test_a_device_is_read_in_any_case_and_a_wrong_one_names_the_choices():
    assert load_config("frozenlake", {"planner.device": "CUDA:1"}).device == "cuda:1"
    with pytest.raises(InputError, match="'gpu', but should be cpu, cuda or cuda:N"):
        load_config("frozenlake", {"device": "gpu"})
