"""With `actors=0`, nothing may start Ray. Many of Ray's calls would, with no network guard."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from unittest.mock import patch

import ray, torch
from ray._private import auto_init_hook

import distcov
from distcov.config.layers import load_config
from distcov.runs.check import check

def refuse():
    raise SystemExit("this call would have started Ray")

class Placed(BaseException):
    pass

def place(module, device):  # stands in for the GPU, and ends the run where it would be used
    if str(device) != "cpu":
        raise Placed(str(device))
    return module

auto_init_hook.auto_init_ray = refuse
patch("distcov.charts.drawing.svg", return_value="").start()  # slow
planner = {"name": "ppo", "iterations": 1, "batch_steps": 100}
tiny = dict(env="FrozenLake-v1", horizon=4, rounds=2, actors=0, planner=planner, wandb="disabled")
tiny["evaluation"] = {"episodes": 4, "pictures": "off"}

check(load_config(None, tiny))
distcov.run(**tiny, out="run")
distcov.resume("run", rounds=3)
distcov.export("run", episodes=4, out="data.npz")
distcov.solve("run", episodes=4, out="solved", evaluation={"episodes": 4})
distcov.sweep(**tiny, seeds=1, parallel=0, out="sweep")
with (
    patch.multiple(torch.cuda, is_available=lambda: True, device_count=lambda: 2),
    patch.object(torch.cuda, "manual_seed_all"),
    patch.object(torch.nn.Module, "to", place),
):
    try:
        distcov.run(**tiny | {"planner": planner | {"device": "cuda:1"}}, out="gpu")
    except Placed as device:
        print("The learner is on", device)
assert not ray.is_initialized()
"""


@pytest.mark.slow
def test_no_command_starts_ray_without_actors_even_on_a_gpu(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"RAY_ENABLE_AUTO_CONNECT": "0"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "The learner is on cuda:1" in done.stdout
