"""PPO with an action mask, and with actions in parts."""

import numpy as np

from distcov.envs import EnvSettings, open_environment
from distcov.planners.planner import PlanRequest
from distcov.planners.ppo import PpoSettings
from distcov.planners.ppo.batch import PpoBatch
from distcov.planners.ppo.learner import PpoLearner
from distcov.policies import NetworkPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed


def sampler_of(name, **kwargs):
    settings = EnvSettings(id=f"tests.envs.masked:{name}", kwargs=kwargs, action_mask="legal")
    return Sampler(open_environment(settings, 1), 1)


def test_the_loss_sees_only_legal_actions():
    """One action is legal at the start, so the entropy is 0 and no advantage can move the actor."""
    sampler = sampler_of("Hall", where="info")
    learner = PpoLearner(PpoSettings(), sampler.spaces, None, Seed(0))
    before = NetworkPolicy(sampler.spaces, learner.network())
    batch = sampler.collect(before, 32, Seed(1))
    rewards = np.arange(32, dtype=np.float32)[None]
    losses = learner.update(before.network, PpoBatch.of(batch, rewards, sampler.spaces, None))
    assert losses["entropy"] == 0
    rows = np.float32([[0, 1, 1, 1]])
    after = NetworkPolicy(sampler.spaces, learner.network())
    assert np.allclose(after.outputs(rows, 0), before.outputs(rows, 0))


def test_each_part_learns_its_own_choice():
    sampler = sampler_of("Panel", masked=True)
    goal = PlanRequest(lambda batch: (batch.actions[:, :2] == [4, 7]).sum(axis=1))
    settings = PpoSettings(iterations=4, batch_steps=128, learning_rate=0.01, hidden=(8,))
    policy = settings.build(sampler.source).plan(goal, sampler, Seed(0)).policy
    found = policy.probabilities([[0.0]], 0, [np.ones(policy.spaces.actions.width)])[0]
    assert (found[:10].argmax(), found[10:20].argmax()) == (4, 7)
