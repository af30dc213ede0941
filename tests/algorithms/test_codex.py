import numpy as np
import pytest

import distcov
from distcov import InputError
from distcov.config.layers import load_config
from distcov.envs.builtin.finite import FiniteEnv
from distcov.envs.known import KnownMDP
from distcov.exact import linf_coverability
from distcov.sampling.sampler import Sampler
from distcov.setup.resolve import set_up
from tests.small import Slider, cover_bytes
from tests.small_models import HERE, KnownSlider, locks, random_mdp

SEA = {"horizon": 12, "rounds": 10, "algorithm.episodes": 60, "evaluation.episodes": 300, **HERE}
SLIDER = {
    "env": Slider,
    "horizon": 8,
    "cells.bins": 5,
    "planner": {"iterations": 3, "batch_steps": 400},
    **HERE,
}


def rounds_of(source, sampler=None, **settings):
    setup = set_up(load_config(source, settings))
    sampler = sampler or Sampler(setup.environment, setup.problem.horizon)
    return list(setup.config.algorithm.run(setup.problem, sampler))


def test_it_visits_all_of_deepsea_in_fewer_episodes_than_there_are_paths(tmp_path):
    result = distcov.run("deepsea", out=tmp_path, **SEA)
    summary = result.summary
    assert (summary["pairs_in_data"], summary["episodes"]) == (12 * 13, 600)
    assert (summary["model"], summary["saved_cover"]) == ("tabular", "average")
    assert [cover.members for cover in result.cover.steps] == list(range(1, 13))


def test_codex_r_finds_the_best_policy(tmp_path):
    settings = SEA | {"algorithm.name": "codex_r", "algorithm.episodes": 120}
    summary = distcov.run("deepsea", out=tmp_path, **settings).summary
    assert summary["mean_return"] == pytest.approx(0.99)
    assert 0.1 < summary["average_policy"]["mean_return"] < 0.99
    assert isinstance(distcov.load_policy(tmp_path), distcov.Policy)
    assert distcov.load_policy(tmp_path, "average").members == 10


def test_half_of_codex_rs_episodes_are_greedy():
    algorithm = {"name": "codex_r", "episodes": 1000}
    batches = rounds_of("deepsea", horizon=4, rounds=2, algorithm=algorithm)[-1].state.batches
    assert batches[1].members[batches[1].steps == 0].tolist().count(0) == pytest.approx(500, abs=60)


def test_the_average_keeps_the_occupancy_of_the_rounds_covers():
    truth = locks()[5]
    algorithm = {"name": "codex", "episodes": 30, "model": {"candidates": locks}}
    rounds = rounds_of(None, env=lambda: FiniteEnv(truth), horizon=4, rounds=4, algorithm=algorithm)

    def occupancy(covers):
        cover = covers.at(3)
        return truth.mixture_occupancy(cover.weights, [p.actions for p in cover.policies], 3)

    mean = np.mean([occupancy(record.state.covers.last) for record in rounds], axis=0)
    assert occupancy(rounds[-1].cover) == pytest.approx(mean)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "cover"), [("tabular", "average"), ("low_rank", "last")])
def test_the_certificate_nears_the_best_possible(tmp_path, model, cover):
    truth = random_mdp(2, states=6)
    algorithm = {"name": "codex", "model": model, "cover": cover}
    summary = distcov.run(
        env=lambda: FiniteEnv(truth), horizon=4, rounds=2, algorithm=algorithm, out=tmp_path, **HERE
    ).summary
    assert summary["saved_cover"] == cover
    for bounds in summary["certificate"]:
        assert bounds["upper"] <= 1.3 * linf_coverability(truth, bounds["step"])[0]


def test_it_knows_the_environment_only_by_episodes_without_rewards():
    published, played = locks()[0], locks()[7]
    rounds = rounds_of(
        None,
        Sampler(KnownMDP.of(played), 4),
        env=lambda: FiniteEnv(published),
        horizon=4,
        rounds=40,
        algorithm={"name": "codex", "episodes": 1, "cover": "last"},
    )
    cover, batches = rounds[-1].cover.at(3), rounds[-1].state.batches
    assert max(played.occupancy(policy.actions, 3)[3].sum() for policy in cover.policies) > 0.85
    assert all(batch.episodes == 1 and not batch.rewards.any() for batch in batches)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {
            "env": "FrozenLake-v1",
            "horizon": 6,
            "algorithm": {"name": "codex_r", "episodes": 20},
            **HERE,
        },
        {
            **SLIDER,
            "algorithm": {"name": "codex", "episodes": 10, "members": 1, "model": {"steps": 50}},
        },
    ],
    ids=["tabular", "neural"],
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, settings):
    whole = distcov.run(rounds=2, out=tmp_path / "whole", **settings)
    distcov.run(rounds=1, out=tmp_path / "parts", **settings)
    env = {"env": settings["env"]} if callable(settings["env"]) else {}
    distcov.resume(tmp_path / "parts", rounds=2, quiet=True, **env)
    assert cover_bytes(tmp_path / "whole") == cover_bytes(tmp_path / "parts")
    probes = 0 if env else 9
    real = probes + 2 * settings["algorithm"]["episodes"]
    assert whole.summary["episodes"] == real  # none simulated


def test_ppo_plans_inside_a_users_dynamics(tmp_path):
    algorithm = {"name": "codex", "model": {"name": KnownSlider, "kwargs": {"speed": 0.2}}}
    settings = SLIDER | {"planner": {"iterations": 8, "batch_steps": 400, "learning_rate": 0.02}}
    summary = distcov.run(rounds=2, algorithm=algorithm, out=tmp_path, **settings).summary
    assert summary["entropy"] > summary["uniform"]["entropy"] + 0.1


def test_a_planner_that_does_not_suit_the_model_is_refused():
    with pytest.raises(InputError, match="tabular needs --planner=exact"):
        rounds_of("deepsea", planner="ppo")


def test_a_table_too_large_to_plan_in_is_refused_at_once():
    with pytest.raises(InputError, match="covers for 14,520 states"):
        set_up(load_config("deepsea", {"horizon": 120}))
