"""Batches of a number of steps, within a limit that holds however long the episodes are."""

import numpy as np
import pytest

from distcov.policies import UniformPolicy
from distcov.sampling.quota import Quota, room_for
from distcov.seeds import Seed
from tests.small import Ladder, sampler_and_cells


@pytest.mark.parametrize("rungs", [1, 3, 5, 99], ids=["short", "medium", "mixed", "full"])
@pytest.mark.parametrize("may_cut", [False, True])
def test_a_quota_is_filled_within_its_limit(rungs, may_cut):
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs), 50)
    sampler.budget = most = 100 if may_cut else room_for(100, 50)
    batch = Quota(100, 50, most, may_cut).start(
        sampler, UniformPolicy(sampler.spaces), 2, Seed(0)
    )()
    assert 80 <= batch.alive.sum() == sampler.usage.env_steps <= most
    assert may_cut or (batch.terminated | (batch.alive.sum(axis=0) == 50)).all()

    played = batch.transitions()  # joining requests of different lengths must not shift a row
    climbed = (played.observations[:, 0] + 1) * played.actions
    np.testing.assert_array_equal(played.next_observations[:, 0], climbed)
