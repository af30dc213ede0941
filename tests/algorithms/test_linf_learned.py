"""What `linf_learned` samples, what it counts as reachable, and how it fits its ratio."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.algorithm import Problem
from distcov.algorithms.linf_learned.method import LinfLearned
from distcov.algorithms.loop import Progress
from distcov.algorithms.rnd.method import Rnd
from distcov.data import Transitions
from distcov.envs import ArrayEnv
from distcov.networks import Mlp
from distcov.planners.planner import NoPlanner, PlanRequest
from distcov.planners.ppo import PpoSettings, paid_rewards
from distcov.policies import LookupPolicy, NetworkPolicy, UniformPolicy
from distcov.seeds import Seed
from tests.small import Ladder, cover_bytes, sampler_and_cells


class HighStart(Ladder):
    """Training begins on rung 10, which three steps from the ground do not reach."""

    def start(self, episodes, rng, training):
        return np.full(episodes, 10 * training)


class Still(ArrayEnv):
    """Each episode stays at its own random point."""

    observation_space = gym.spaces.Box(-1, 1, (16,))
    action_space = gym.spaces.Discrete(2)

    def start(self, episodes, rng, training):
        return rng.uniform(-1, 1, (episodes, 16)).astype(np.float32)

    def advance(self, state, actions, step, rng):
        return state, np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state


class Line(Still):
    """A step to the left or the right, with no bounds."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,))

    def start(self, episodes, rng, training):
        return np.zeros((episodes, 1), np.float32)

    def advance(self, state, actions, step, rng):
        return super().advance(state + np.float32(2 * actions[:, None] - 1), actions, step, rng)


def first_round(algorithm, sampler, policy=None):
    """The rule, and its reward after one policy, which by default is uniform."""
    problem = Problem(sampler.spaces, None, sampler.horizon, 9, 1e-4, NoPlanner(), Seed(0))
    rule = algorithm.rule(problem, sampler, None)
    rule.mix(so_far := Progress(None, (policy or UniformPolicy(sampler.spaces),)), Seed(1))
    return rule, rule(so_far, Seed(2))


def arriving_at(*rungs):
    rows, zeros = np.array(rungs, np.float32)[:, None], np.zeros(len(rungs), int)
    return Transitions(rows, zeros, rows, zeros)


def coin_flips(horizon):
    """Uniform play ends after two steps on average, and half of its steps arrive on each rung."""
    return sampler_and_cells(lambda: Ladder(rungs=1), horizon)[0]


@pytest.mark.parametrize(
    ("algorithm", "steps"), [(LinfLearned(round_updates=1), 2400), (Rnd(), 6400)]
)
def test_a_sample_has_its_steps_however_early_episodes_end(algorithm, steps):
    first_round(algorithm, sampler := coin_flips(200))
    assert sampler.usage.env_steps == pytest.approx(steps, rel=0.2)


def test_a_number_of_episodes_that_was_asked_for_is_kept():
    first_round(LinfLearned(episodes=7, round_updates=1), sampler := coin_flips(200))
    assert sampler.usage.episodes == 7


@pytest.mark.parametrize("horizon", [20, 200])
def test_the_reward_does_not_depend_on_a_horizon_that_no_episode_reaches(horizon):
    """With μ = d = 1/2 and C = 1/4, the ratio μ / (d / C + μ) is 1/5."""
    _, reward = first_round(LinfLearned(reference="box", coverability=0.25), coin_flips(horizon))
    np.testing.assert_allclose(reward(arriving_at(0, 1)), 0.2, atol=0.04)


def test_a_batch_counts_with_its_own_mass():
    """It stays on rung 0 for three times the member's length: 1/2 / (1/2 + 3 + 1/2) is 1/8."""
    algorithm = LinfLearned(reference="box", coverability=1, batch_updates=100)
    _, reward = first_round(algorithm, sampler := coin_flips(200))
    stay = LookupPolicy(sampler.spaces, np.arange(2), np.zeros(2, int))
    paid_rewards(PlanRequest(reward), sampler.collect(stay, 20, Seed(3), steps=range(6)))
    np.testing.assert_allclose(reward(arriving_at(0, 1)), [1 / 8, 1 / 2], atol=0.05)


@pytest.mark.parametrize(("reference", "wider_batches"), [("replay", 2), ("box", 4)])
def test_what_only_a_wider_start_reaches_stays_out_of_the_replay(reference, wider_batches):
    sampler, _ = sampler_and_cells(lambda: HighStart(rungs=20), 3)
    rule, reward = first_round(LinfLearned(reference=reference, round_updates=1), sampler)
    starts, pay = [], reward.pay

    def watched(batch):
        starts.append(batch.observations[0, 0])
        return pay(batch)

    planner = PpoSettings(iterations=4, batch_steps=300).build(sampler.source)
    planner.plan(PlanRequest(replace(reward, pay=watched)), sampler, Seed(0))
    assert set(rule.save().replay.ravel()) == {0, 1, 2, 3}
    assert starts.count(10) == wider_batches


def test_the_held_out_loss_shows_that_a_fit_has_memorised_its_episodes():
    """Here d is μ, so no ratio has a true loss below 1 + log 2. One that is 0 at the sample's 40
    points and 1 elsewhere has a loss of 1 on that sample, and of 2 on any other."""
    algorithm = LinfLearned(reference="box", coverability=1, episodes=40, round_updates=400)
    rule, _ = first_round(algorithm, sampler_and_cells(Still, 10)[0])
    assert rule.metrics["ratio/held_out_loss"] == pytest.approx(2, abs=0.3)


def test_too_few_episodes_to_spare_one_give_no_held_out_loss():
    algorithm = LinfLearned(episodes=3, round_updates=1)
    rule, _ = first_round(algorithm, sampler_and_cells(Still, 10)[0])
    assert np.isnan(rule.metrics["ratio/held_out_loss"])
    assert len(rule.save().visits.samples[0]) == 30


def test_the_replay_is_uniform_far_beyond_the_range_of_the_pilot_run():
    """The pilot's random walks stay near 0, and this policy walks to 1,000."""
    sampler, _ = sampler_and_cells(Line, 1000)
    network = Mlp.random([1, 2], np.random.default_rng(0)).rescaled(0.0, np.float32([0, 50]))
    algorithm = LinfLearned(replay_size=33, round_updates=1)
    rule, _ = first_round(algorithm, sampler, NetworkPolicy(sampler.spaces, network))
    np.testing.assert_allclose(np.sort(rule.save().replay[:, 0]), np.linspace(1, 1000, 33), atol=5)


def test_adam_goes_on_from_fit_to_fit_and_from_a_saved_state():
    algorithm = LinfLearned(round_updates=8, batch_updates=3)
    rule, reward = first_round(algorithm, sampler := coin_flips(20))
    reward.fit(arriving_at(0, 1))
    problem = Problem(sampler.spaces, None, 20, 9, 1e-4, NoPlanner(), Seed(0))
    resumed = algorithm.rule(problem, sampler, rule.save())
    resumed.mix(Progress(None, (UniformPolicy(sampler.spaces),) * 2), Seed(3))
    assert {int(moments["step"]) for moments in resumed.save().adam} == {8 + 3 + 8}


class Cliff(Line):
    """Continuous steps with a drift to the right. An episode ends if it falls behind its start."""

    action_space = gym.spaces.Box(-1, 1, (1,))

    def advance(self, state, actions, step, rng):
        state = state + actions + np.float32(0.2)
        return state, np.zeros(len(state)), state[:, 0] < 0


def test_a_resumed_run_of_short_episodes_and_continuous_actions_equals_an_unbroken_one(run_in):
    settings = {
        "env": {"id": f"{__name__}:Cliff", "actions": "continuous"},
        "horizon": 20,
        "algorithm": {"name": "linf_learned", "steps_per_sample": 200, "round_updates": 4},
        "planner": {"iterations": 2, "batch_steps": 200, "learning_rate": 0.05},
    }
    whole, parts = run_in("whole", rounds=3, **settings), run_in("parts", rounds=2, **settings)
    distcov.resume(parts.folder, rounds=3, quiet=True)
    assert cover_bytes(parts.folder) == cover_bytes(whole.folder)
