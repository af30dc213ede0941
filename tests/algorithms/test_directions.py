from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.directions import objective as directions
from distcov.algorithms.directions import objective as features
from distcov.algorithms.directions.objective import (
    head_chances,
    head_rewards,
    novelty_share,
    novelty_weights,
)
from distcov.envs import ArrayEnv
from distcov.planners.heads import Heads
from distcov.policies import UniformPolicy
from distcov.policies.actors import HeadsPolicy
from distcov.sampling.datasets import collect
from distcov.seeds import Seed
from tests.small import Ladder, cover_bytes, experience_of, sampler_and_cells


class Joints(ArrayEnv):
    """Each action drives one coordinate, which decays. It can reach ±10, and noise gets to ±1."""

    def __init__(self, size=5):
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size,))
        self.action_space = gym.spaces.Box(-1, 1, (size,))

    def start(self, episodes, rng, training):
        return np.zeros((episodes, *self.observation_space.shape), np.float32)

    def advance(self, state, actions, step, rng):
        return 0.9 * state + actions, np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state


def uniform_data(env, horizon, episodes, **settings):
    sampler, _ = sampler_and_cells(env, horizon, **settings)
    [data] = collect(sampler, UniformPolicy(sampler.spaces), episodes, Seed(0))
    return data


def test_each_head_learns_its_own_optimal_values_with_finite_actions():
    data = uniform_data(Ladder, 8, 300)
    rungs = data.next_observations[:, 0]
    rewards = np.float32([rungs == 0, rungs == 3]).T
    heads = Heads.untrained(data, 2, (32,), Seed(0))
    heads = heads.fitted(data, rewards, 1500, 0.5, Seed(1)).heads

    # Falling pays at every step. The top pays once, and ends the episode.
    expected = np.array([[1, 0.125], [1, 0.25], [1, 0.5]])[data.observations[:, 0].astype(int)]
    np.testing.assert_allclose(heads.values(data), expected, atol=0.03)
    for head in (0, 1):
        policy = HeadsPolicy(data.spaces, heads.advantages(), (head,), noise=0.5)
        np.testing.assert_allclose(policy.probabilities([0, 1, 2], 0)[:, head], 0.95)


def test_continuous_values_are_those_of_the_best_corner():
    data = uniform_data(lambda: Joints(2), 30, 100, actions="continuous")
    rewards = np.hstack([data.next_observations, -data.next_observations])
    heads = Heads.untrained(data, 4, (32,), Seed(0)).fitted(data, rewards, 2000, 0.3, Seed(1)).heads
    # V(x) = (1 − γ) (0.9 x + 1 / (1 − γ)) / (1 − 0.9 γ), by pushing outward at every step.
    here = np.hstack([data.observations, -data.observations])
    assert np.abs(heads.values(data) - (0.63 * here + 1) / 0.73).mean() < 0.1


def test_the_last_reward_is_highest_where_the_data_is_thin():
    data = uniform_data(lambda: Joints(2), 30, 200, actions="continuous")
    rewards = head_rewards(data, np.eye(2, dtype="f"), np.random.default_rng(0))
    np.testing.assert_allclose(rewards.std(axis=0), 1, atol=0.01)
    far = np.linalg.norm(rewards[:, :2], axis=1) > 2.5
    assert rewards[far, -1].mean() > 1 > 0 > rewards[~far, -1].mean()


def test_a_head_is_followed_by_the_square_of_its_reach():
    values = np.tile([1.0, 3.0, -2.0, 50.0], (10, 1))
    np.testing.assert_allclose(head_chances(values, 0.2), [0.08, 0.72, 0, 0.2], atol=1e-5)
    assert [novelty_share(axes) for axes in (2, 12, 24)] == [0.9, 1 / 4, 1 / 16]


def test_a_terminal_state_is_worth_as_much_as_staying_in_it():
    data = uniform_data(Ladder, 8, 300)
    # Every state pays 1, so no head should mind whether the episode ends.
    rewards = np.float32(novelty_weights(data.terminated, 0.1, 0.5))[:, None]
    heads = Heads.untrained(data, 1, (32,), Seed(0)).fitted(data, rewards, 1000, 0.5, Seed(1)).heads
    outputs = heads.advantages()(data.spaces.observations.features(data.observations))
    np.testing.assert_allclose(heads.values(data), 1, atol=0.03)
    assert np.ptp(outputs, axis=1).max() < 0.5  # 5 on the top rung, were the end worth 0


def test_the_squared_loss_of_novelty_counts_by_its_odds_and_never_less_than_once():
    weights = [novelty_weights(np.array([False]), share, 0.5)[0] for share in (0.1, 0.5, 0.9)]
    assert weights == pytest.approx([1, 1, 3])


@pytest.mark.parametrize(("env", "finite"), [(Ladder, True), (Joints, False)])
def test_only_finite_actions_get_weighted_novelty_and_less_noise(env, finite, run_in, monkeypatch):
    monkeypatch.setattr(directions, "novelty_weights", weights := Mock(wraps=novelty_weights))
    small = {"name": "directions", "hidden": [8], "members": 40, "updates_per_step": 0.002}
    result = run_in("run", env=env, horizon=20, rounds=1, algorithm=small)
    parts = [member.at(0) for member in result.cover.policies]
    noise = max(part.noise for part in parts if isinstance(part, HeadsPolicy))
    assert weights.called == (noise <= 0.25) == finite


@pytest.mark.slow
@pytest.mark.parametrize("axes", [32, 3])
def test_it_reaches_far_in_every_direction(axes, run_in, monkeypatch):
    monkeypatch.setattr(features, "MAX_AXES", axes)
    monkeypatch.setattr(directions, "MAX_NOVELTY", 0.1)
    small = {"name": "directions", "hidden": [32], "discount": 0.8, "period": 20, "members": 30}
    result = run_in("run", env=Joints, horizon=40, steps=12_000, rounds=5, algorithm=small)
    data = experience_of(result.folder)
    assert len(data) == result.summary["env_steps"] == 12_000
    assert np.abs(data.actions).max() <= 1
    ends = np.quantile(data.observations, [0.01, 0.99], axis=0)
    assert (np.abs(ends) > 5).all()  # uniform play gets to 3

    cover = distcov.load_cover(result.folder)
    parts = [member.at(step) for member in cover.policies for step in (0, 20)]
    assert 0.03 < np.mean([isinstance(part, UniformPolicy) for part in parts]) < 0.2
    assert len({id(part.network) for part in parts if isinstance(part, HeadsPolicy)}) == 5
    assert cover.policies[0].act(np.zeros(5, "f"), 500, np.random.default_rng(0)).shape == (5,)


def test_a_resumed_run_equals_an_unbroken_one(run_in):
    small = {"name": "directions", "hidden": [8], "members": 2, "updates_per_step": 0.002}
    settings = {"env": "tests.small:Slider", "horizon": 20, "algorithm": small}
    whole, part = run_in("whole", rounds=3, **settings), run_in("part", rounds=1, **settings)
    distcov.resume(part.folder, rounds=3, quiet=True)
    assert cover_bytes(part.folder) == cover_bytes(whole.folder)
