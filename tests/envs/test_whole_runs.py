"""Users' environments, from the config to a loaded cover that drives the plain environment."""

import json
import re
import sys
from copy import deepcopy
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces as gs

import distcov
from distcov.envs import CellSettings
from distcov.policies import TablePolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from tests.envs.toys import Chain, Sampled, opened
from tests.small import prepare

SMALL = {
    "rounds": 2,
    "horizon": 10,
    "actors": 0,
    "algorithm": {"name": "linf", "episodes": 4},
    "planner": {"iterations": 1, "batch_steps": 60},
    "evaluation": {"episodes": 4},
    "cells": {"pilot_episodes": 4},
    "wandb": "disabled",
    "quiet": True,
}


class Strict(Sampled):
    def __init__(self, observation_space, action_space):
        super().__init__(deepcopy(observation_space))
        self.action_space = action_space

    def step(self, action):
        assert self.action_space.contains(action)
        return super().step(action)


@pytest.mark.parametrize(
    ("observation_space", "action_space"),
    [
        (gs.Discrete(5, start=10), gs.Discrete(3, start=-1)),
        (gs.Box(-np.inf, np.inf, (3, 4)), gs.Box(-0.1, 0.3, (2, 3))),
        (
            gs.Dict(name=gs.Text(4), parts=gs.Tuple([gs.Box(0, 1e-8, (1,)), gs.MultiBinary(2)])),
            gs.Dict(gear=gs.MultiDiscrete([2, 3], start=[1, -1]), pedal=gs.Box(0, 1, (1,))),
        ),
    ],
    ids=["discrete with starts", "unbounded and continuous", "nested"],
)
def test_a_loaded_cover_drives_the_plain_environment(observation_space, action_space, tmp_path):
    factory = partial(Strict, observation_space, action_space)
    summary = distcov.run(env=factory, out=tmp_path, **SMALL).summary
    assert (summary["status"], summary["members"]) == ("finished", 2)

    env, rng = factory(), np.random.default_rng(0)
    for policy in distcov.load_cover(tmp_path).policies:
        assert action_space.contains(policy.act(env.reset(seed=0)[0], 0, rng))


def test_exact_counts_on_a_chain_that_ends():
    environment, cells, *_ = prepare(opened(Chain, 6), CellSettings(), Seed(0))
    wait_once_then_go = np.array([[1] * 5, *[[2] * 5] * 5])
    sampler = Sampler(environment, 6)

    occupancy = sampler.occupancy(
        TablePolicy(environment.spaces, wait_once_then_go), 100, Seed(0), cells
    )

    assert occupancy.keys.tolist() == [0, 1, 2]  # the final observation is no visit
    np.testing.assert_allclose(occupancy.mass * 6, [[0, 1, 1], [0, 0, 1], [0, 0, 1]])
    assert sampler.usage.env_steps == 400


def test_a_fault_on_an_actor_reaches_the_user_and_finished_rounds_stay(ray_session, tmp_path):
    class Wearing(Chain):
        def step(self, action):
            if (tmp_path / "cover").exists():
                raise KeyError("worn out")
            return super().step(action)

    gym.register("Wearing-v0", Wearing)
    try:
        with pytest.raises(distcov.RunError, match=r"at step 0 .* seed \d+.*worn out") as caught:
            distcov.run(env="Wearing-v0", out=tmp_path, **{**SMALL, "actors": 1})
    finally:
        del gym.registry["Wearing-v0"]

    assert 'raise KeyError("worn out")' in str(caught.value)
    assert "site-packages/ray" not in str(caught.value)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"
    assert distcov.load_cover(tmp_path).members == 1


def test_the_walk_through_in_the_docs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/guides/environments.md").read_text()
    corridor, replay = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "corridor.py").write_text(corridor)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    distcov.run(env="corridor.py:Corridor", out="runs/corridor", **SMALL)
    exec(replay, names := {})

    assert names["step"] == 199
    assert names["observation"] in names["env"].observation_space
    del sys.modules["corridor"]
