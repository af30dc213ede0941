"""The batches, inputs, actions and optimiser of the `ppo` planner."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from ray.rllib.core.distribution.torch.torch_distribution import TorchCategorical

from distcov.networks import Mlp
from distcov.planners.planner import LearnedReward, PlanRequest
from distcov.planners.ppo import PpoSettings, paid_rewards
from distcov.planners.ppo.batch import PpoBatch
from distcov.planners.ppo.learner import PpoLearner
from distcov.policies import NetworkPolicy
from distcov.policies.network import stochastic_head
from distcov.sampling.recording import Recorder
from distcov.seeds import Seed
from tests.small import Ladder, Slider, sampler_and_cells

HIGHER = PlanRequest(lambda transitions: transitions.next_observations[:, 0].astype(float))


def collect(sampler, learner, episodes, seed):
    spaces = sampler.spaces
    policy = NetworkPolicy(spaces, learner.network(), stochastic_head(spaces.actions))
    return sampler.collect(policy, episodes, seed)


def update(sampler, learner, batch, goal=HIGHER):
    rewards = paid_rewards(goal, batch)
    return learner.update(learner.network(), PpoBatch.of(batch, rewards, sampler.spaces, None))


def learner_and_batch(sampler, **settings):
    learner = PpoLearner(PpoSettings(**settings), sampler.spaces, None, Seed(0))
    return learner, collect(sampler, learner, 50, Seed(1))


def slider():
    return sampler_and_cells(Slider, 8, actions="continuous")[0]


def wide_gaussian(spaces, head):
    """Its draws have a standard deviation of e³, so most lie where tanh rounds to ±1."""
    network = Mlp.random([1, 2], np.random.default_rng(0)).rescaled(0.0, np.float32([0, 3]))
    return NetworkPolicy(spaces, network, head)


@pytest.mark.parametrize("budget", [None, 2000])
def test_batches_have_their_steps_however_early_episodes_end(budget):
    """Episodes take about 2 of their 200 steps."""
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=1), 200)
    sampler.budget = budget
    PpoSettings(iterations=2, batch_steps=1000).build(sampler.source).plan(HIGHER, sampler, Seed(0))
    assert 1600 <= sampler.usage.env_steps <= (budget or 2400)


def test_the_critic_sees_each_observation_once_and_no_padding():
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=1), 200)
    learner, batch = learner_and_batch(sampler)
    valued = []
    learner._module.critic.register_forward_hook(lambda *passed: valued.append(len(passed[-1])))
    update(sampler, learner, batch)
    assert valued[0] == batch.alive.sum() + len(batch)


def test_inputs_are_scaled_anew_when_they_outgrow_their_range_and_the_policy_stays_the_same():
    sampler, _ = sampler_and_cells(Slider, 8)
    learner, batch = learner_and_batch(sampler, learning_rate=1e-12)
    far, before = replace(batch, observations=40 + 30 * batch.observations), learner.network()
    inputs = []
    learner._module.actor.register_forward_pre_hook(lambda _, given: inputs.append(given[0]))
    update(sampler, learner, far)
    assert float(torch.cat(inputs).quantile(0.99)) == pytest.approx(1, abs=0.1)

    rows = np.float32([[-1], [0], [50]])
    again = PpoLearner(PpoSettings(), sampler.spaces, None, Seed(1), learner.state())
    for after in (learner, again):
        np.testing.assert_allclose(after.network()(rows), before(rows), rtol=1e-3, atol=1e-5)


def test_continuous_actions_lie_inside_their_bounds_and_have_the_entropy_that_is_reported():
    """tanh of a standard normal draw has an entropy of 0.670, by numerical integration. That of
    the draw is 1.419, and a third of the draws lie beyond ±1."""
    sampler, settings = slider(), PpoSettings(learning_rate=1e-12)
    weights = PpoLearner(settings, sampler.spaces, None, Seed(0)).weights()
    zeros = {name: 0 * array for name, array in weights.items()}
    learner = PpoLearner(settings, sampler.spaces, None, Seed(0), zeros)
    batch = collect(sampler, learner, 50, Seed(1))
    losses = update(sampler, learner, batch)
    assert np.abs(batch.actions).max() < 1
    assert losses["entropy"] == pytest.approx(0.670, abs=0.01)


def test_episodes_keep_the_draws_that_squashing_would_lose():
    sampler = slider()
    batch = sampler.collect(wide_gaussian(sampler.spaces, "squashed"), 200, Seed(0))
    np.testing.assert_array_equal(batch.actions, np.tanh(batch.draws))
    assert batch.draws.std() == pytest.approx(np.exp(3), rel=0.1)


def test_the_actions_that_are_kept_are_those_that_the_environment_got():
    sampler = slider()
    batch = sampler.collect(wide_gaussian(sampler.spaces, "gaussian"), 50, Seed(0))
    moved = batch.observations[1] - batch.observations[0]
    np.testing.assert_allclose(0.2 * batch.actions[0], moved, atol=1e-6)

    recorder = Recorder(sampler.source.batched(), sampler.spaces)
    recorder.reset(3, np.random.default_rng(0))
    recorder.step(np.float32([[-7], [0.5], [7]]))
    np.testing.assert_array_equal(recorder.take()[0].arrays["actions"].ravel(), [-1, 0.5, 1])


def test_two_plans_of_one_batch_learn_what_one_learner_does_from_both():
    """With one minibatch the order of the rows does not matter, so only Adam could differ."""
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=5), 3)
    settings = PpoSettings(iterations=1, batch_steps=300, minibatches=1)
    planner, memory = settings.build(sampler.source), None
    unbroken = PpoLearner(settings, sampler.spaces, None, Seed(0).child("learner"))
    goal = PlanRequest(
        lambda transitions: (transitions.steps == 0) * 1.0
    )  # its scale never changes
    for seed in (Seed(0), Seed(1)):
        plan = planner.plan(goal, sampler, seed, memory)
        memory, batch = plan.memory, collect(sampler, unbroken, 100, seed.child("batch", 0))
        update(sampler, unbroken, batch, goal)
    rows = np.arange(3)[:, None]
    expected = replace(plan.policy, network=unbroken.network()).outputs(rows, 0)
    np.testing.assert_allclose(plan.policy.outputs(rows, 0), expected, atol=1e-4)


def test_the_lean_learner_takes_the_steps_of_rllibs_own(monkeypatch):
    def learned():
        sampler, _ = sampler_and_cells(Ladder, 8)
        learner, batch = learner_and_batch(sampler)
        update(sampler, learner, batch)
        return np.concatenate([array.ravel() for array in learner.weights().values()])

    lean = learned()
    for step in ("compute", "postprocess", "apply"):
        monkeypatch.delattr(f"distcov.planners.ppo.lean_learner._LeanLearner.{step}_gradients")
    monkeypatch.setattr("distcov.planners.ppo.module.ColumnwiseCategorical", TorchCategorical)
    np.testing.assert_allclose(lean, learned(), atol=1e-5)


@pytest.mark.parametrize(("overlap", "most"), [(True, 2), (False, 1)])
def test_the_next_batch_is_asked_for_before_this_one_is_read(overlap, most, monkeypatch):
    sampler, _ = sampler_and_cells(Slider, 4)
    ahead, stream = [], sampler.stream

    def counted(*arguments, **options):
        ahead.append(len(ahead) + 1 - sampler.usage.episodes // 10)
        return stream(*arguments, **options)

    monkeypatch.setattr(sampler, "stream", counted)
    settings = PpoSettings(iterations=4, batch_steps=40, overlap=overlap)
    settings.build(sampler.source).plan(HIGHER, sampler, Seed(0))
    assert ahead == [1, most, most, most]


def test_a_reward_learns_from_every_batch_where_the_training_start_is_the_true_one():
    sampler, _ = sampler_and_cells(Ladder, 3)
    fitted = []
    reward = LearnedReward(HIGHER.reward, fitted.append, needs_true_start=True)
    planner = PpoSettings(iterations=2, batch_steps=30).build(sampler.source)
    planner.plan(PlanRequest(reward), sampler, Seed(0))
    assert [batch.wider_start for batch in fitted] == [False, False]


def test_a_learner_starts_again_from_a_state_of_format_1():
    spaces, state = slider().spaces, {"pi.log_std_clip_param_const": np.float32([20])}
    resumed, fresh = (PpoLearner(PpoSettings(), spaces, None, Seed(0), s) for s in (state, None))
    np.testing.assert_equal(resumed.weights(), fresh.weights())
