import json

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov import InputError, RunError
from distcov.algorithms.solver import SolverOptions
from distcov.envs import ArrayEnv
from distcov.planners import td3
from distcov.planners.td3 import offline_td3
from distcov.policies import UniformPolicy
from distcov.sampling.datasets import collect
from distcov.seeds import Seed
from distcov.solving.choice import candidates
from distcov.storage.experience import open_experience
from tests.small import Slider, sampler_and_cells
from tests.tracking.wandb_records import read_wandb

pytestmark = pytest.mark.draws

SMALL = {"updates": 800, "hidden": (32, 32), "discount": 0.8, "learning_rate": 3e-3}
HORIZON = 10


class Quitter(ArrayEnv):
    """Pays `wage` for each step, and ends once the action is above 0."""

    observation_space = action_space = gym.spaces.Box(-1, 1, (1,))

    def __init__(self, wage):
        self.wage = wage

    def start(self, episodes, rng, training):
        return rng.uniform(-1, 1, (episodes, 1)).astype(np.float32)

    def advance(self, state, actions, step, rng):
        return state, np.full(len(state), self.wage), actions[:, 0] > 0

    def observe(self, state, step, rng):
        return state


@pytest.mark.slow
@pytest.mark.parametrize(("wage", "value"), [(-1000.0, -1000), (0.001, 0.005)])
def test_an_end_is_worth_zero_in_any_unit(wage, value):
    sampler, _ = sampler_and_cells(lambda: Quitter(wage), HORIZON, actions="continuous")
    [data] = collect(sampler, UniformPolicy(sampler.spaces), 1000, Seed(0))
    *_, last = offline_td3(data, Seed(0), **SMALL)
    actions = last.policy.play(data.observations, 0, None)[0]
    assert ((actions > 0) == (wage < 0)).all()
    # After one uniform step, between uniform play and the best policy. Targets have noise.
    uniform, best = wage / (1 - 0.4), wage + 0.4 * value
    assert 0.3 < (last.metrics["estimated_value"] - uniform) / (best - uniform) < 1.1


def near_half(observations, actions, arrivals):
    return -np.abs(arrivals[:, 0] - 0.5)


@pytest.fixture
def solve(run_in, tmp_path):
    env = {"id": "tests.small:Slider", "actions": "continuous"}
    run = run_in("run", env=env, horizon=HORIZON, steps=4000, algorithm="uniform", rounds=2).folder
    given = {
        "data": str(run),
        "reward": near_half,
        "evaluation.episodes": 3,
        "quiet": True,
        **SMALL,
    }
    return lambda **more: distcov.solve(run, out=tmp_path / "out", **given | more)


def test_solve_saves_the_policy_that_it_measures_and_shows_its_curve(solve, tmp_path, capsys):
    summary, out = solve(wandb="offline", quiet=False).summary, tmp_path / "out"
    assert (summary["method"], summary["env_steps"]) == ("td3", 0)
    assert summary["mean_return"] == pytest.approx(-0.3 - 0.1, abs=0.2)

    env, policy, total = Slider(), distcov.load_policy(out), 0.0
    observation, _ = env.reset(seed=0)
    for step in range(HORIZON):
        observation, *_ = env.step(policy.act(observation, step, np.random.default_rng(step)))
        total -= abs(observation[0] - 0.5)
    assert summary["mean_return"] == pytest.approx(total, abs=1e-5)

    rows = [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]
    assert [row["updates"] for row in rows] == list(range(40, 801, 40))
    assert rows[0]["mean_return"] < rows[-1]["mean_return"] == pytest.approx(total, abs=1e-5)
    [sitting] = read_wandb(out)
    logged = [record["item"].get("td_error") for record in sitting.of("history")]
    assert logged == [row["td_error"] for row in rows]
    assert "Mean return, by updates" in (out / "report.html").read_text()
    assert "update 400/800: value" in capsys.readouterr().out


def test_a_learner_that_diverges_says_so_and_leaves_the_folder_free(solve):
    with pytest.raises(RunError, match="td3 has diverged"):
        solve(learning_rate=100.0)
    assert solve(updates=1).summary["status"] == "finished"


def test_a_reward_that_fails_on_a_late_row_is_refused_before_training(solve, tmp_path):
    def reward(observations, actions, arrivals):
        return np.where(actions[:, 0] == late, np.nan, 0)

    *_, part = open_experience(tmp_path / "run", "run").datasets()
    late = part.spaces.actions.restore(part.actions)[-1, 0]
    with pytest.raises(InputError, match="returned NaN for 1 of"):
        solve(reward=reward, updates=10**9, wandb="offline")
    assert not list((tmp_path / "out").glob("[!.]*"))


def test_it_is_the_default_for_continuous_actions_alone():
    continuous = sampler_and_cells(Slider, 5, actions="continuous")[0].source
    finite = sampler_and_cells(Slider, 5)[0].source
    for environment, settings, name in [
        (continuous, {}, "td3"),
        (continuous, {"planner": {"iterations": 2}}, "model"),
        (finite, {}, "fqi"),
    ]:
        assert [each.name for each in candidates(environment, SolverOptions(**settings))] == [name]
    with pytest.raises(InputError, match="td3 needs continuous actions"):
        candidates(finite, SolverOptions(method="td3"))


@pytest.mark.slow
def test_it_keeps_a_body_from_falling(run_in, tmp_path):
    run = run_in("run", env="tests.rewards:Body", horizon=40, steps=20_000).folder
    given = {"data": str(run), "evaluation.episodes": 10}
    summary = distcov.solve(run, out=tmp_path / "out", **given, quiet=True).summary
    assert summary["mean_return"] > 48


def test_it_starts_again_when_its_values_pass_what_the_rewards_allow(solve, monkeypatch, capsys):
    verdicts = iter([False, True])
    monkeypatch.setattr(td3.OfflineTd3, "has_diverged", lambda *_, **__: next(verdicts, False))
    summary = solve(quiet=False).summary
    assert "td3 has diverged after 80 updates" in capsys.readouterr().out
    assert summary["mean_return"] == pytest.approx(-0.3 - 0.1, abs=0.2)
