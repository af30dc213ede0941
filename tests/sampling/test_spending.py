"""Batches of a number of steps, within a limit that holds however long the episodes are."""

from contextlib import closing

import numpy as np
import pytest

from distcov.envs import EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.sampling.ray.pool import ActorPool
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import room_for, start_batch
from distcov.seeds import Seed
from tests.small import Ladder, sampler_and_cells


@pytest.mark.parametrize("rungs", [1, 3, 5, 99], ids=["short", "medium", "mixed", "full"])
@pytest.mark.parametrize("may_cut", [False, True])
def test_a_batch_is_filled_within_its_limit(rungs, may_cut):
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs), 50)
    sampler.budget = most = 100 if may_cut else room_for(100, 50)
    policy, limits = UniformPolicy(sampler.spaces), {"most": most, "may_cut": may_cut}
    batch = start_batch(sampler, policy, Seed(0), steps=100, episodes=2, horizon=50, **limits)()
    assert 80 <= batch.alive.sum() == sampler.usage.env_steps <= most
    assert may_cut or (batch.terminated | (batch.alive.sum(axis=0) == 50)).all()

    played = batch.transitions()  # joining requests of different lengths must not shift a row
    climbed = (played.observations[:, 0] + 1) * played.actions
    np.testing.assert_array_equal(played.next_observations[:, 0], climbed)


def test_a_vector_environments_restarts_do_not_fill_a_batch():
    sampler = Sampler(open_environment(EnvSettings(id="CartPole-v1"), 200), 200)
    policy = UniformPolicy(sampler.spaces)
    batch = start_batch(sampler, policy, Seed(0), steps=2000, episodes=10, horizon=200)()
    assert 1600 <= batch.alive.sum() < sampler.usage.env_steps


def test_actors_fill_a_batch_as_this_process_does(ray_session):
    here, _ = sampler_and_cells(lambda: Ladder(3), 50)
    policy, sizes = UniformPolicy(here.spaces), {"steps": 500, "episodes": 2, "horizon": 50}
    with closing(ActorPool(here.source, 2, cpus_per_actor=0.25)) as pool:
        remote = start_batch(Sampler(here.source, 50, pool), policy, Seed(0), **sizes)()
    local = start_batch(here, policy, Seed(0), **sizes)()
    np.testing.assert_array_equal(remote.actions, local.actions)
