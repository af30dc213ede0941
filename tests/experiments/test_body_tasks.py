import numpy as np
import pytest

from distcov.envs import EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

pytest.importorskip("dm_control")

from experiments.studies import body_tasks


@pytest.mark.parametrize("task", ["walker_stand", "walker_walk", "walker_run", "cheetah_run"])
def test_a_task_pays_what_dm_control_does(task):
    environment = open_environment(EnvSettings(id=f"dm_control/{task.replace('_', '-')}-v0"), 150)
    spaces = environment.spaces
    batch = Sampler(environment, 150).collect(UniformPolicy(spaces), 2, Seed(0), rewards=True)
    after = spaces.observations.restore(batch.observations[1:].reshape(300, -1))
    paid, theirs = getattr(body_tasks, task)(None, None, after), batch.rewards.ravel()
    assert theirs.std() > 0.003
    np.testing.assert_allclose(paid, theirs, atol=1e-6)
