from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from distcov import InputError
from distcov.envs.builtin.classic import MountainCar
from distcov.exact import LowRankMDP
from distcov.models.dynamics import ModelSettings
from distcov.models.dynamics.counts import dynamics_vary, rewards_vary
from distcov.models.dynamics.low_rank import LowRank
from distcov.models.dynamics.neural import Neural
from distcov.models.dynamics.tabular import Candidates, Tabular
from distcov.seeds import Seed
from distcov.spaces import Spaces
from tests.small import sampler_and_cells
from tests.small_models import data_of, locks, random_mdp, uniform_data

FINITE = Spaces.of(gym.spaces.Discrete(5), gym.spaces.Discrete(2))
CONTINUOUS = Spaces.of(gym.spaces.Box(-1, 1, (2,)), gym.spaces.Discrete(2))
HUGE = Spaces.of(gym.spaces.MultiDiscrete([100] * 4), gym.spaces.Discrete(2))


def dense(mdp, step=0):
    pairs, next_states = np.indices((mdp.states * mdp.actions, mdp.states))
    return mdp.table(step).onward(pairs, next_states)


@pytest.mark.parametrize("steps", [None, 3])
def test_counts_converge_and_tell_steps_apart_only_where_they_differ(steps):
    truth = random_mdp(0, steps)
    model = Tabular().fit(data_of(truth, 3, 20_000), Seed(0))
    assert len(model.tables) == (steps or 1)
    policy = np.full((3, 4, 2), 0.5)
    assert model.occupancies(policy, 3) == pytest.approx(truth.occupancies(policy, 3), abs=0.01)


def test_an_untried_pair_ends_the_episode():
    data = data_of(locks()[0], 4, 100)
    model = Tabular().fit(data[data.actions == 0], Seed(0))
    assert not dense(model)[1::2].any()
    assert dense(model)[0].sum() == pytest.approx(1)


def test_noise_is_not_taken_for_a_dependence_on_the_step():
    data = data_of(random_mdp(1), 10, 3000)
    noisy = data.rewards + np.random.default_rng(0).normal(size=len(data))
    assert not dynamics_vary(data)
    assert not rewards_vary(replace(data, rewards=noisy))
    assert rewards_vary(replace(data, rewards=noisy + (data.steps == 1)))


def test_the_true_candidate_is_the_most_likely():
    mdps = [random_mdp(seed) for seed in range(6)]
    for truth in mdps:
        assert Candidates(mdps).fit(data_of(truth, 4, 300), Seed(0)) is truth


def test_candidates_that_the_data_rules_out_are_named():
    with pytest.raises(InputError, match="none of the 7 candidate MDPs"):
        Candidates(locks()[1:]).fit(data_of(locks()[0], 4, 300), Seed(0))


def test_low_rank_beats_counts_on_a_low_rank_mdp():
    truth = LowRankMDP.random(states=30, actions=3, rank=2, seed=0).mdp
    data = data_of(truth, 5, 1000)
    low_rank, counted = (
        np.abs(dense(model.fit(data, Seed(0))) - dense(truth)).sum()
        for model in (LowRank(rank=2), Tabular())
    )
    assert low_rank < 0.6 * counted


def test_the_neural_model_predicts_mountaincar():
    sampler, _ = sampler_and_cells(MountainCar, 100)
    data = uniform_data(sampler, 60)
    dynamics, fresh = Neural(steps=600).fit(data[:5000], Seed(0)), data[5000:]
    moved, ended = dynamics(fresh.observations, fresh.actions, 0, np.random.default_rng(0))
    errors = np.abs(moved - fresh.next_observations).mean(axis=0)
    assert (errors < 0.1 * np.abs(fresh.next_observations - fresh.observations).mean(axis=0)).all()
    assert not ended.any()


def test_the_default_follows_from_the_observations():
    assert isinstance(ModelSettings().build(FINITE, 5), Tabular)
    assert isinstance(ModelSettings().build(CONTINUOUS, 5), Neural)


@pytest.mark.parametrize(
    ("settings", "spaces", "cause"),
    [
        ("tabular", CONTINUOUS, "tabular needs a finite set of observations"),
        ("low-rank", CONTINUOUS, "low_rank needs a finite set of observations"),
        ("tabular", HUGE, "100,000,000 states"),
        ("neural", FINITE, "is a category"),
        ("candidates", FINITE, "model.candidates=module:function"),
        ({"name": "tabular", "rank": 2}, FINITE, "no use for model.rank"),
        ({"candidates": "builtins:list"}, FINITE, "must be a list of FiniteMDPs"),
        ({"candidates": locks}, replace(FINITE, observations=HUGE.observations), "states"),
        ("builtins:dict", FINITE, "must derive from distcov.ModelClass"),
    ],
)
def test_a_class_that_does_not_suit_is_refused(settings, spaces, cause):
    with pytest.raises(InputError, match=cause):
        ModelSettings.model_validate(settings).build(spaces, 5)


@pytest.mark.parametrize(
    ("name", "cause"), [("Careless", "raised ZeroDivisionError"), ("TooSmall", "has 4 states")]
)
def test_a_users_mistake_is_named(name, cause):
    model_class = ModelSettings(name=f"tests.small_models:{name}").build(FINITE, 4)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        model_class.fit(data_of(locks()[0], 4, 5), Seed(0))
