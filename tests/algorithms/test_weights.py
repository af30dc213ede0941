"""Algorithm 5 against the closed form, P / (Σᵢ dⁱ + P), on a small MDP where episodes can end."""

import numpy as np
import pytest

from distcov.algorithms.codex_w.data import fresh_datasets, reused_datasets, roll_in_mixture
from distcov.algorithms.codex_w.weights import TabularClass
from distcov.algorithms.codex_w.weights_composed import ComposedClass
from distcov.algorithms.codex_w.weights_network import NetworkClass, fit_ratio
from distcov.envs.known import KnownMDP
from distcov.exact import FiniteMDP
from distcov.planners.replay import RecordedCovers
from distcov.policies import Cover, TablePolicy, UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

RNG = np.random.default_rng(0)
START = np.array([0.25, 0.25, 0.25, 0.25, 0])
MOVES = 0.9 * RNG.dirichlet(np.ones(5), (5, 2)) + 0.02
ONWARD = MOVES * (np.arange(5) < 4)  # state 4 is terminal
KNOWN = KnownMDP.of(FiniteMDP.from_arrays(START, MOVES, terminal=np.arange(5) == 4))
ACTIONS = RNG.integers(2, size=(2, 2, 5))
POLICIES = [TablePolicy(KNOWN.spaces, actions) for actions in ACTIONS]
UNIFORM = Cover.uniform([UniformPolicy(KNOWN.spaces)])
VISITS = sum(START @ ONWARD[range(5), first] @ MOVES[range(5), then] for first, then in ACTIONS)
TRUE = MOVES / (VISITS + MOVES)


def datasets(mode, episodes, seed, pairings):
    sampler = Sampler(KNOWN, 3)
    if mode == "literal":
        return fresh_datasets(sampler, UNIFORM, POLICIES, 2, episodes, Seed(seed))
    replay = RecordedCovers([UNIFORM, UNIFORM], sampler, Seed(seed), 2 * episodes)
    replay.require(1)
    replay.play(2, POLICIES, share=0.5)
    return reused_datasets(replay, 2, 2, pairings, Seed(seed))


def hellinger(weight_class, mode, episodes, seed=0):
    data = datasets(mode, episodes, seed, weight_class.pairings)
    weights = weight_class.fit(KNOWN.spaces, data, Seed(seed)).weights
    fresh = Sampler(KNOWN, 3).collect(UNIFORM, 2000, Seed(99), steps=range(1, 2)).transitions()
    here, there = map(KNOWN.states, (fresh.observations, fresh.next_observations))
    learned = weights(fresh)
    assert 0 <= learned.min() <= learned.max() <= 1
    return np.square(np.sqrt(learned) - np.sqrt(TRUE[here, fresh.actions, there])).mean()


@pytest.mark.parametrize("mode", ["literal", "thrifty"])
def test_the_error_of_the_tabular_class_falls_as_one_over_n(mode):
    sizes = [200, 800, 3200]
    errors = [
        np.mean([hellinger(TabularClass(), mode, n, seed) for seed in range(6)]) for n in sizes
    ]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-1, abs=0.2)
    assert errors[-1] < 2e-3


@pytest.mark.parametrize("mode", ["literal", "thrifty"])
@pytest.mark.parametrize("weight_class", [NetworkClass((32,)), ComposedClass((32,), 12)], ids=type)
def test_the_networks_come_near_the_closed_form(weight_class, mode):
    constant = np.sqrt(TRUE[:4]).var()
    assert hellinger(weight_class, mode, 3000) < constant / 10


def test_the_literal_datasets_are_those_of_the_paper():
    sampler = Sampler(KNOWN, 3)
    data = fresh_datasets(sampler, UNIFORM, POLICIES, 1, 500, Seed(0))
    assert (len(data.first), len(data.second), sampler.usage.episodes) == (1500, 1500, 2500)
    assert np.array_equal(data.first.observations, data.second.observations)
    assert np.array_equal(data.first.actions, data.second.actions)
    same = data.first.next_observations == data.second.next_observations
    assert same[:500].all()
    assert same[500:].mean() < 0.5

    mixture = roll_in_mixture(UNIFORM, POLICIES, 2)
    assert mixture.weights.tolist() == [0.5, 0.25, 0.25]
    assert mixture.policies[1].probabilities(range(5), 0).argmax(1).tolist() == list(ACTIONS[0, 0])
    assert (mixture.policies[1].probabilities(range(5), 1) == 0.5).all()


def test_the_ratio_of_two_gaussians():
    rng = np.random.default_rng(0)
    numerator, denominator = (s * rng.standard_normal((4000, 1), np.float32) for s in (1, 2))
    network, _ = fit_ratio(numerator, denominator, np.full(4000, 3 / 4000), Seed(0), (32, 32))
    points = np.linspace(-2.5, 2.5, 21, dtype=np.float32)[:, None]
    true = 2 * np.exp(-3 * points**2 / 8) / 3
    assert np.abs(1 / (1 + np.exp(-network(points))) - true).mean() < 0.04
