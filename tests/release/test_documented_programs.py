"""The Python of the last release's docs keeps working. `programs.json` has each page's blocks."""

import json
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import distcov
from tests.small import QUICK

PROGRAMS = json.loads(Path(__file__).with_name("programs.json").read_text(encoding="utf-8"))


@pytest.fixture
def project(tmp_path, monkeypatch, ray_session, no_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(distcov, "run", partial(distcov.run, actors=0))  # no result depends on it


def executed(*blocks, **names):
    for block in blocks:
        exec(block, names)
    return names


def shortened(block, long, short):
    assert long in block
    return block.replace(long, short)


def test_the_readme_and_the_use_of_its_cover(project):
    (readme,) = PROGRAMS["README"]
    names = executed(shortened(readme, "steps=20_000", "steps=2000, horizon=50, rounds=2"))
    assert (names["result"].summary["env_steps"], names["step"]) == (2000, 49)
    assert names["action"] in names["env"].action_space
    for copy in ("a", "b"):
        Path("runs", copy).symlink_to("example")
    names = executed(*PROGRAMS["run-folder"], **names, observations=[names["observation"]])
    assert names["cover"].members == names["result"].cover.members


def test_the_tutorial(project):
    names = executed(*PROGRAMS["tutorial"], __name__="__main__")
    assert names["treasure"].summary["mean_return"] == pytest.approx(1)
    assert names["parked"].summary["mean_return"] == pytest.approx(15)
    assert names["position"] == 10


def test_certificates_and_the_recipe(project):
    bounds = executed(*PROGRAMS["certificates"])["bounds"]
    assert 0 < bounds.lower <= bounds.upper
    Path("my_recipe.py").write_text(PROGRAMS["recipe"][0])
    assert len(runpy.run_path("my_recipe.py", run_name="__main__")["result"].cover.steps) == 8


def test_an_environment_of_ones_own(project):
    corridor, replay = PROGRAMS["environments"]
    Path("corridor.py").write_text(corridor)
    distcov.run(env="corridor.py:Corridor", out="runs/corridor", **QUICK | {"planner": None})
    names = executed(replay)
    del sys.modules["corridor"]
    assert names["observation"] in names["env"].observation_space


@pytest.mark.slow
def test_a_model_a_reference_and_a_reward_of_ones_own(project):
    pages = (PROGRAMS[page][0] for page in ("codex", "algorithm-1", "solving"))
    Path("mine.py").write_text("\n".join(pages))
    codex = {"name": "codex_r", "model": "mine.py:Drift", "episodes": 5}
    distcov.run("mountaincar", algorithm=codex, out="runs/a", **QUICK | {"horizon": 10})
    assert executed(PROGRAMS["codex"][1], distcov=distcov)["average"].members == QUICK["rounds"]

    learned = {"name": "linf_learned", "reference": "mine.py:fast", "episodes": 10}
    distcov.run("mountaincar", algorithm=learned, out="runs/other", **QUICK | {"horizon": 10})
    solved = distcov.solve("runs/other", reward="mine.py:left", episodes=5, quiet=True)
    del sys.modules["mine"]
    assert solved.summary["mean_return"] == 0  # 10 steps are too few to get there

    Path("study.yaml").write_text("env: FrozenLake-v1\nalgorithm: uniform\nseeds: 2\nparallel: 0")
    assert len(executed(*PROGRAMS["sweeps"], distcov=distcov)["result"].summaries) == 2
    assert Path("both.html").is_file()


@pytest.fixture
def car(project):
    settings = QUICK | {"planner": None, "rounds": 1, "steps": 1000}
    return distcov.run(env="MountainCar-v0", out="runs/car", **settings).folder


def test_a_minari_dataset_is_loaded_and_replayed(car, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("anywhere").resolve()))
    distcov.export(car, episodes=1, out="anywhere/cover-v0", quiet=True)
    names = executed(*PROGRAMS["your-learner"][4:6])
    np.testing.assert_array_equal(names["observation"], names["dataset"][0].observations[-1])
    assert names["truncated"]


def test_other_libraries_learn_behind_a_roll_in(car):
    baselines, rllib = PROGRAMS["your-learner"][2:4]
    baselines = shortened(baselines, ").learn(300_000)", ", n_steps=512, n_epochs=1).learn(512)")
    names = executed(shortened(baselines, "n_eval_episodes=20", "n_eval_episodes=1"))
    assert names["model"].num_timesteps == 512
    assert names["env"].total_roll_in_steps > 0

    small = "num_env_runners=0).training(train_batch_size_per_learner=256, num_epochs=1)"
    rllib = shortened(shortened(rllib, "num_env_runners=1)", small), "range(75)", "range(1)")
    assert executed(rllib)["algorithm"].iteration == 1


def test_other_libraries_learn_with_a_bonus(project):
    single, vector = PROGRAMS["your-learner"][:2]
    single = shortened(single, ").learn(200_000)", ", n_steps=512, n_epochs=1).learn(512)")
    names = executed(shortened(single, "n_eval_episodes=20", "n_eval_episodes=1"))
    assert names["model"].num_timesteps == 512
    assert executed(vector)["envs"].reset().shape == (8, 2)
