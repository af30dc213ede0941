from dataclasses import replace

import numpy as np
import pytest

from distcov.algorithms.linf import linf_cover
from distcov.data import Dataset
from distcov.envs.builtin.finite import FiniteEnv
from distcov.envs.known import KnownMDP
from distcov.exact.certificate import certify
from distcov.models.dynamics.tabular import Candidates, Tabular
from distcov.planners.exact import as_array
from distcov.planners.fqi import neural_fqi, tabular_fqi
from distcov.planners.greedy import greedy_plan
from distcov.planners.planner import NoPlanner
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from tests.small import Slider, learned, sampler_and_cells
from tests.small_models import data_of, locks, random_mdp, uniform_data


def regret(mdp, policy, horizon):
    rewards = np.array([mdp.table(h).expected(mdp.table(h).rewards) for h in range(horizon)])
    table = as_array(policy, KnownMDP.of(mdp), horizon)
    return mdp.solve(rewards).value - (mdp.occupancies(table, horizon) * rewards).sum()


@pytest.mark.parametrize("steps", [None, 4])
@pytest.mark.parametrize("method", ["fqi", "model"])
def test_tabular_methods_match_dynamic_programming(method, steps):
    for seed in range(3):
        mdp = random_mdp(seed, steps)
        sampler, _ = sampler_and_cells(lambda mdp=mdp: FiniteEnv(mdp), 4)
        policy, _ = learned(sampler.source, uniform_data(sampler, 5000), Seed(0), method=method)
        assert regret(mdp, policy, 4) < 0.005


def test_an_untried_pair_is_no_way_out_of_costs():
    data = data_of(locks()[0], 4, 200)
    data = data[data.actions == 1]
    data = replace(data, rewards=-np.ones(len(data)))
    planned = greedy_plan(Tabular().fit(data, Seed(0)), data, NoPlanner(), Seed(0))
    assert planned.metrics["return"] == pytest.approx(-4)
    assert (tabular_fqi(data, share_steps=True, discount=1).actions[:, [0, 4]] == 1).all()


@pytest.mark.parametrize("share_steps", [False, True])
def test_neural_values_open_a_lock(share_steps):
    mdp = locks()[2]
    policy = neural_fqi(data_of(mdp, 4, 500), (16,), Seed(0), share_steps=share_steps, discount=1)
    assert regret(mdp, policy, 4) == pytest.approx(0)


def test_ppo_in_a_neural_model_learns_continuous_actions_for_a_learned_reward():
    sampler, _ = sampler_and_cells(Slider, 5, actions="continuous")
    data = uniform_data(sampler, 300)
    settings = {"model": {"steps": 300}, "planner": {"iterations": 15, "batch_steps": 500}}
    data = replace(data, rewards=data.next_observations[:, 0])
    policy, _ = learned(sampler.source, data, Seed(0), **settings)
    assert sampler.collect(policy, 100, Seed(1)).observations[-1].mean() > 0.6  # at most 1


def test_the_papers_bound_for_maximum_likelihood():
    """J(π*) − J(π̂) ≤ 8H (√(Ψ log(|M|/δ) / n) + Ψ ε), with n episodes from each step's cover."""
    mdps, horizon, epsilon, delta, episodes = locks(), 4, 1e-4, 0.1, 40_000
    for seed, truth in enumerate(mdps[::3]):
        known = KnownMDP.of(truth)
        covers = [
            linf_cover(truth, known.spaces, step, epsilon, rounds=8) for step in range(horizon)
        ]
        occupancies = (
            truth.mixture_occupancy(cover.weights, [p.actions for p in cover.policies], step)
            for step, cover in enumerate(covers)
        )
        coverage = max(certify(truth, d, step, epsilon).lower for step, d in enumerate(occupancies))
        rate = np.sqrt(coverage * np.log(len(mdps) / delta) / episodes)
        bound = 8 * horizon * (rate + coverage * epsilon)

        sampler = Sampler(known, horizon)
        batches = (
            sampler.collect(cover, episodes, Seed(seed).child(step), rewards=True)
            for step, cover in enumerate(covers)
        )
        data = Dataset.join([Dataset.of(batch, known.spaces) for batch in batches])

        def regret_of(model, truth=truth, data=data):
            return regret(truth, greedy_plan(model, data, NoPlanner(), Seed(0)).policy, horizon)

        wrong = mdps[mdps.index(truth) ^ 1]  # the nearest: only its last action differs
        assert regret_of(Candidates(mdps).fit(data, Seed(0))) <= bound < regret_of(wrong)
