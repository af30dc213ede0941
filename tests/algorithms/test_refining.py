"""The final cover of a learned table, against the table that the environment hides."""

import json

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.codex_landmarks.policies import PhasedPolicy
from distcov.algorithms.codex_landmarks.refining import model_of
from distcov.envs import ArrayEnv
from distcov.models.landmarks.cells import ExactLandmarks
from distcov.models.landmarks.table import LandmarkTable
from experiments.studies.l1_coverage import true_coverage
from tests.goals import uniform_data
from tests.small import Ladder, cover_bytes


def hidden(name):
    return {"id": "experiments.studies.l1_coverage:Hidden", "kwargs": {"name": name}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "horizon", "coverability"),
    [("FrozenLake-v1", 20, 4.68), ("CliffWalking-v1", 30, 62.3)],
)
def test_the_cover_is_near_the_best_and_knows_it(name, horizon, coverability, run_in):
    result = run_in("run", env=hidden(name), horizon=horizon, steps=20_000, rounds=10)
    truth = true_coverage(gym.make(name), distcov.load_cover(result.folder), horizon, 1e-4)
    assert truth["coverability"] == pytest.approx(coverability, rel=0.01)
    assert truth["cover"] < 1.25 * coverability
    found, uniform = result.summary["coverage"], result.summary["uniform"]["coverage"]
    assert found["l1_coverage"] == pytest.approx(truth["cover"], rel=0.2)
    assert found["coverability"] == pytest.approx(coverability, rel=0.1)
    assert uniform["l1_coverage"] == pytest.approx(truth["uniform"], rel=0.3)
    assert (found["epsilon"], found["unseen"], result.summary["env_steps"]) == (1e-4, 0, 20_000)
    assert "warnings" not in result.summary


def test_without_refining_the_explorers_are_the_cover_and_are_measured(run_in):
    settings = {"horizon": 30, "steps": 10_000, "rounds": 4, "algorithm.cover": "explorers"}
    result = run_in("run", env=hidden("CliffWalking-v1"), **settings)
    assert result.cover.weights.tolist() == [1 / 20] * 20
    truth = true_coverage(gym.make("CliffWalking-v1"), result.cover, 30, 1e-4)
    assert truth["cover"] > 2 * truth["coverability"]
    assert 0.5 < result.summary["coverage"]["l1_coverage"] / truth["cover"] < 2


def test_an_extended_run_goes_on_from_its_explorers(run_in):
    settings = {"env": hidden("FrozenLake-v1"), "horizon": 10, "algorithm.member_steps": 50}
    short, whole = run_in("short", **settings, rounds=2), run_in("whole", **settings, rounds=3)
    assert any(isinstance(policy, PhasedPolicy) for policy in short.cover.policies)
    distcov.resume(short.folder, rounds=3, quiet=True)
    assert cover_bytes(short.folder) == cover_bytes(whole.folder)


class Foggy(Ladder):
    """Its rungs look alike in threes."""

    def observe(self, state, step, rng):
        return state // 3


class Tree(ArrayEnv):
    observation_space, action_space = gym.spaces.Discrete(4**7), gym.spaces.Discrete(4)

    def start(self, episodes, rng, training):
        return np.ones(episodes, int)

    def advance(self, state, actions, step, rng):
        return 4 * state + actions, np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state


@pytest.mark.parametrize(("env", "weight"), [(Ladder, 0.02), (Foggy, 0.5)])
def test_the_explorers_keep_half_where_observations_are_not_states(env, weight, run_in):
    summary = run_in("run", env=lambda: env(9), horizon=12, steps=4000, rounds=5).summary
    assert summary["cells_are_states"] == (env is Ladder)
    assert weight - 1e-9 <= summary["explorers_weight"] < weight + 0.3


def test_an_estimate_from_many_untried_pairs_is_no_headline(run_in, capsys):
    folder = run_in("run", env=Tree, horizon=6, steps=900, rounds=2, quiet=False).folder
    shown, summary = capsys.readouterr().out, json.loads((folder / "summary.json").read_text())
    assert summary["coverage"]["untried"] > 0.3
    assert "L1-Coverage" not in shown
    assert "More steps would find more" in shown


def test_an_untried_action_does_what_the_others_did():
    _, data = uniform_data(Ladder, 200, 4)
    data = data[(data.observations[:, 0] != 1) | (data.actions == 1)]
    table = LandmarkTable.of(data.spaces, ExactLandmarks(), [data])
    first, second = table.cells(np.array([[1], [2]], data.observations.dtype))
    step = model_of(table, 4).mdp.table(0)
    assert step.onward(2 * first + np.arange(2), np.full(2, second)).tolist() == [1, 1]
