"""Action masks in whole commands. The environments raise on an illegal action."""

import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.uniform import Uniform
from distcov.config.layers import load_config
from distcov.envs import EnvSettings, open_environment
from distcov.errors import InputError, RunError
from distcov.policies import UniformPolicy
from distcov.runs.check import check
from distcov.setup.resolve import set_up
from tests.envs.masked import JUMP, LENGTH, RIGHT, Hall, Lenient

PPO = {"name": "ppo", "iterations": 1, "batch_steps": 32, "roll_in_episodes": 8, "hidden": [4]}
QUIET = {"quiet": True, "evaluation": {"episodes": 4}}
SMALL_PILOT = {"pilot_episodes": 4}


def env_of(name="Hall", action_mask=None, **kwargs):
    action_mask = action_mask or ("legal" if kwargs.get("where") == "info" else None)
    return {"id": f"tests.envs.masked:{name}", "kwargs": kwargs, "action_mask": action_mask}


def checked(env, **settings):
    return check(load_config(None, {"env": env, "horizon": 8, "actors": 0, **settings}))


@pytest.fixture(scope="module", params=["action_mask", "info"])
def explored(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distcov.runs.runner.write_report", lambda *_: None)
        out, env = tmp_path_factory.mktemp("masks") / "run", env_of(where=request.param)
        settings = {"horizon": 8, "steps": 1200, "rounds": 2, "actors": 0, "wandb": "disabled"}
        return distcov.run(env=env, out=out, **settings, **QUIET), request.param


@pytest.fixture(autouse=True)
def _no_page(monkeypatch):
    monkeypatch.setattr("distcov.runs.solve.log.LearningLog.finish", lambda *_: None)


@pytest.mark.parametrize(
    ("env", "label"),
    [
        (env_of(), "action_mask"),
        (env_of(dtype="bool", start=-1), "action_mask"),
        (env_of(dtype="float64", where="agent.action_mask"), "agent.action_mask"),
        (env_of(dtype="int8", where="agent.moves", action_mask="agent.moves"), "agent.moves"),
        (env_of(dtype="float32", where="info", start=5), "info[legal]"),
    ],
)
def test_check_finds_the_mask_and_leaves_it_out_of_the_cells(env, label):
    checkup = checked(env)
    assert checkup.facts["Actions"] == f"3 discrete, masked by {label}"
    assert checkup.facts["Cells"] == f"exact, one for each of {LENGTH} states"
    assert not checkup.warnings


@pytest.mark.parametrize(
    ("algorithm", "planner"),
    [
        ({"name": "linf", "episodes": 2}, PPO),
        (
            {"name": "maxent", "episodes": 2},
            {"name": "reinforce", "updates": 2, "rollout_steps": 8},
        ),
        ({"name": "pushforward", "episodes": 2}, PPO),
        ({"name": "linf_learned", "episodes": 4, "hidden": [4], "reference": "box"}, PPO),
        ({"name": "rnd", "episodes": 4, "hidden": [4]}, PPO),
        ({"name": "codex_w", "episodes": 16}, "psdp"),
        ({"name": "codex_w", "episodes": 16}, PPO),
        ({"name": "codex_landmarks", "member_steps": 8}, PPO),
        ({"name": "directions", "hidden": [4], "updates_per_step": 1e-3}, None),
    ],
    ids=lambda each: each["name"] if isinstance(each, dict) else each,
)
def test_every_member_keeps_to_the_mask(run_in, algorithm, planner):
    settings = {"steps": 200} if planner is None else {"planner": planner}
    settings |= {"algorithm": algorithm, "horizon": 3, "rounds": 2, "cells": SMALL_PILOT}
    result = run_in("run", env=env_of(where="info"), **settings)
    masks = [[0, 1, 0], [1, 0, 1]]
    for policy in distcov.load_cover(result.folder).policies:
        found = policy.probabilities([0, 5], 1, masks)
        assert found[0].tolist() == [0, 1, 0]
        assert found[1, RIGHT] == 0
        assert found[1].sum() == pytest.approx(1)


def test_the_default_run_counts_places_alone(explored):
    result, _ = explored
    assert result.summary["landmarks"] == result.summary["cells_in_data"] == LENGTH
    assert result.summary["coverage"]["untried"] == 0  # an illegal action needs no cover


@pytest.mark.parametrize(
    "method", [{}, {"method": "landmarks"}, {"method": "heads", "updates": 600, "hidden": [16]}]
)
def test_solve_finds_the_best_legal_policy(explored, tmp_path, method):
    result, where = explored
    solved = distcov.solve(result.folder, data=str(result.folder), out=tmp_path, **method, **QUIET)
    assert solved.summary["mean_return"] == 3

    env, policy, rng = Hall(where), distcov.load_policy(tmp_path), np.random.default_rng(0)
    observation, info = env.reset()
    for step in range(6):
        action = policy.act(observation, step, rng, action_mask=info.get("legal"))
        observation, *_, info = env.step(action)
    assert action == JUMP


@pytest.mark.parametrize(
    "method",
    [{}, {"method": "landmarks", "discount": 0.95}, {"values": "neural", "share_steps": False}],
)
@pytest.mark.parametrize(("chance", "first"), [(0.15, 0), (0.7, 1)])
def test_a_value_counts_only_as_often_as_its_action_is_legal(
    run_in, tmp_path, method, chance, first
):
    # Going on is worth 2 + 8 × chance, against 5 for stopping.
    env = env_of("Lottery", chance=chance)
    folder = run_in("run", env=env, algorithm="uniform", horizon=2, rounds=1, steps=400).folder
    policy = distcov.solve(folder, data=str(folder), out=tmp_path / "out", **method, **QUIET).policy
    start = {"place": [0], "action_mask": [[1, 1, 0]]}
    assert policy.probabilities(start, 0)[0, first] == 1
    later = {"place": [1, 1], "action_mask": [[1, 1, 0], [1, 1, 1]]}
    assert policy.probabilities(later, 1).tolist() == [[0, 1, 0], [0, 0, 1]]


def test_an_export_is_in_the_environments_own_spaces(explored, tmp_path):
    result, where = explored
    path = distcov.export(result.folder, episodes=30, out=tmp_path / "data.npz", quiet=True)
    data = np.load(path)
    places = data["observations" if where == "info" else "observations.place"]
    masks = data["action_masks" if where == "info" else "observations.action_mask"]
    assert places.shape == (240,)
    assert np.array_equal(masks.T, [places > 0, places < LENGTH - 1, places == LENGTH - 1])
    assert masks[np.arange(240), data["actions"]].all()
    solved = distcov.solve(result.folder, data=str(path), out=tmp_path / "out", **QUIET)
    assert solved.summary["data_episodes"] == 30


def test_a_minari_export_tries_only_legal_actions(explored, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    (result, where), sent, step = explored, [], Hall.step

    def watched(self, action):
        sent.append(self.legal()[action])
        return step(self, action)

    monkeypatch.setattr(Hall, "step", watched)
    path = distcov.export(result.folder, episodes=2, out=tmp_path / "hall-v0", quiet=True)
    assert len(sent) > 16
    assert all(sent)
    episode = minari.MinariDataset(path / "data")[0]
    masks = episode.infos["legal"] if where == "info" else episode.observations["action_mask"]
    assert masks[0].tolist() == [0, 1, 0]


def test_roll_ins_are_legal(explored):
    result, where = explored
    env = distcov.RollIn(Hall(where), result.folder, plain_share=0)
    assert sum(env.reset(seed=seed)[1]["roll_in_steps"] for seed in range(20)) > 40


def test_taxis_mask_is_used_only_when_it_is_named(run_in):
    settings = {"algorithm": "uniform", "horizon": 2, "rounds": 1}
    env = {"id": "Taxi-v3", "action_mask": "action_mask", "task_episodes": 1}
    masked = run_in("masked", env=env, evaluation={"episodes": 1}, **settings)
    assert "does not say which actions" in masked.summary["notices"][0]
    plain = UniformPolicy(open_environment(EnvSettings(id="Taxi-v3")).spaces)
    state, info = gym.make("Taxi-v3").reset(seed=0)
    mask = info["action_mask"]
    assert np.allclose(plain.probabilities([state], 0), 1 / 6)
    for policy in (masked.cover.policies[0], plain):
        assert np.allclose(policy.probabilities([state], 0, [mask]), mask / mask.sum())
    assert plain.spaces.mask is None


@pytest.mark.parametrize(
    "env", [env_of("Stuck"), env_of("Stuck", where="info", silent=True), env_of("Countdown")]
)
def test_a_final_observation_needs_no_legal_action(run_in, env):
    summary = run_in("run", env=env, horizon=4, steps=120, rounds=2).summary
    assert summary["cells_in_data"] == (3 if "Countdown" in env["id"] else 1)


@pytest.mark.parametrize(
    ("env", "error", "message"),
    [
        (env_of("Stuck", ends=False), RunError, "at step 1 .* no legal action in action_mask"),
        (
            env_of("Stuck", where="info", ends=False, silent=True),
            RunError,
            "info without the action mask 'legal'",
        ),
        (env_of(action_mask="moves"), InputError, "'moves', which is neither a field"),
        (env_of(action_mask="place"), InputError, "place has 1 entries, but .* needs 3"),
        ({"id": "Pendulum-v1", "action_mask": "legal"}, InputError, "needs discrete actions"),
    ],
)
def test_a_faulty_mask_is_named(env, error, message):
    with pytest.raises(error, match=message):
        checked(env)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"algorithm": "linf", "planner": "rllib"},
            "planner rllib cannot honour .* These can: ppo, reinforce\\.",
        ),
        ({"algorithm": "linf", "planner": "exact"}, "planner exact cannot honour"),
        ({"algorithm": "codex"}, "algorithm codex cannot honour .* codex_landmarks"),
    ],
)
def test_what_cannot_honour_a_mask_is_refused_before_a_step(monkeypatch, settings, message):
    monkeypatch.delattr(Hall, "step")
    with pytest.raises(InputError, match=message):
        checked(env_of(), **settings)


def test_an_algorithm_of_ones_own_is_not_refused():
    class Own(Uniform):
        name: str = "own"

    config = load_config(None, {"env": env_of(), "horizon": 2})
    setup = set_up(config.model_copy(update={"algorithm": Own(name="own")}))
    assert setup.config.algorithm.name == "own"


def test_solve_refuses_a_model(explored, tmp_path):
    with pytest.raises(
        InputError, match=r"model cannot honour .* These can: fqi, heads, landmarks"
    ):
        distcov.solve(explored[0].folder, method="model", out=tmp_path)


@pytest.mark.usefixtures("no_report")
def test_a_run_of_the_first_release_goes_on_without_its_mask(tmp_path):
    stored = Path(__file__).parents[1] / "fixtures/format-1/unused-mask"
    folder = shutil.copytree(stored, tmp_path / "run")
    cover = distcov.resume(folder, quiet=True).cover
    assert cover.members == 3
    assert cover.policies[-1].probabilities([Lenient().reset()[0]], 0).all()
    assert load_config(folder / "config.yaml", {}).env.action_mask is False


def test_a_policy_that_needs_a_mask_from_info_does_not_play_without_it(run_in):
    env = {"id": "Taxi-v3", "action_mask": "action_mask"}
    folder = run_in("run", env=env, horizon=5, algorithm="uniform", rounds=1).folder
    policy, rng = distcov.load_cover(folder).policies[0], np.random.default_rng(0)
    for call in (
        lambda: policy.act(0, 0, rng),
        lambda: policy.probabilities([0], 0),
        lambda: policy.play(policy.spaces.observations.rows([0]), 0, rng),
    ):
        with pytest.raises(InputError, match=r"info\[action_mask\], and no mask was given"):
            call()
    assert policy.act(0, 0, rng, action_mask=[0, 0, 0, 1, 0, 0]) == 3
