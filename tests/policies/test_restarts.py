"""A memory of any structure is cleared for the episodes that a vector environment restarts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

import distcov
from distcov.data import Experience, Ledger
from distcov.envs import EnvSettings, open_environment
from distcov.policies import Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from tests.envs.rooms import Rooms


class Pair(NamedTuple):
    age: Any
    label: str = "constant"


@dataclass(frozen=True)
class Record:
    age: Any


FORMS = {
    "array": (lambda ages: ages, lambda state: state),
    "tuple": (lambda ages: (ages, np.outer(ages, [1, 1])), lambda state: state[1][:, 0]),
    "named tuple": (Pair, lambda state: state.age),
    "dict": (lambda ages: {"deep": [ages, None]}, lambda state: state["deep"][0]),
    "dataclass": (Record, lambda state: state.age),
    "list": (lambda ages: ages.tolist(), np.array),
    "layers first": (lambda ages: np.tile(ages, (4, 1))[..., None], lambda state: state[1, :, 0]),
}


@dataclass(frozen=True, eq=False, repr=False)
class Ageing(Policy):
    """Stays at an episode's first step, and then goes right, or in the batch's odd places left."""

    pack: Any
    unpack: Any

    def initial_state(self, episodes):
        return self.pack(np.zeros(episodes, int))

    def choose_with_state(self, rows, step, rng, state):
        ages = self.unpack(state)
        return np.where(ages, 2 * (np.arange(len(rows)) % 2 == 0), 1), self.pack(ages + 1)


@pytest.fixture
def sampler(monkeypatch):
    def vector(num_envs):
        return SyncVectorEnv([lambda: Rooms((6,))] * num_envs)

    spec = gym.envs.registration.EnvSpec("Door-v0", lambda: Rooms((6,)), vector_entry_point=vector)
    monkeypatch.setitem(gym.registry, spec.id, spec)
    sampler = Sampler(open_environment(EnvSettings(id=spec.id), 12), 12)
    sampler.experience = Experience(Ledger(sampler.spaces, 12))
    return sampler


@pytest.mark.parametrize("form", FORMS)
def test_each_restarted_episode_begins_with_a_clear_memory(form, sampler):
    sampler.collect(Ageing(sampler.spaces, *FORMS[form]), 4, Seed(0))
    (data,) = sampler.experience.datasets()
    assert data.episodes > 6
    assert ((data.actions == 1) == (data.steps == 0)).all()


def test_a_memory_that_all_episodes_share_is_refused(sampler):
    shared = Ageing(sampler.spaces, lambda ages: int(np.max(ages)), lambda state: np.array([state]))
    with pytest.raises(distcov.InputError, match="Define its `restarted"):
        sampler.collect(shared, 4, Seed(0))
