"""Small MDPs, their data, and model classes as a user would write them."""

from itertools import product

import numpy as np

from distcov.data import Dataset
from distcov.envs.known import KnownMDP
from distcov.exact import FiniteMDP
from distcov.models.dynamics import ModelClass
from distcov.policies import UniformPolicy
from distcov.sampling.datasets import collect
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

HERE = {"actors": 0, "wandb": "disabled", "quiet": True}


def uniform_data(sampler, episodes):
    return Dataset.join(list(collect(sampler, UniformPolicy(sampler.spaces), episodes, Seed(0))))


def data_of(mdp, horizon, episodes):
    return uniform_data(Sampler(KnownMDP.of(mdp), horizon), episodes)


def random_mdp(seed, steps=None, states=4, actions=2):
    """With `steps`, each step has transitions of its own."""
    rng = np.random.default_rng(seed)
    shape = (states, actions) if steps is None else (steps, states, actions)
    return FiniteMDP.from_arrays(
        np.full(states, 1 / states),
        rng.dirichlet([0.5] * states, shape),
        terminal=np.arange(states) == states - 1,
        rewards=rng.uniform(-1, 1, (states, actions)),
    )


def locks():
    """The 8 chains in which the right action leads on 19 times in 20. State 3 pays; 4 is dead."""
    mdps = []
    for combination in product((0, 1), repeat=3):
        moves = np.zeros((5, 2, 5))
        moves[range(3), combination, range(1, 4)] = 0.95
        moves[..., 4] = 1 - moves.sum(axis=2)
        mdps.append(FiniteMDP.from_arrays(np.eye(5)[0], moves, rewards=np.eye(5)[[3, 3]].T))
    return mdps


class KnownSlider(ModelClass):
    finite = False

    def __init__(self, speed):
        self.speed = speed

    def fit(self, data, seed):
        def dynamics(rows, actions, step, rng):
            moved = rows + self.speed * (actions[:, None] - 1)
            return moved.clip(-1, 1), np.zeros(len(rows), bool)

        return dynamics


class Careless(ModelClass):
    def fit(self, data, seed):
        return 1 / 0


class TooSmall(ModelClass):
    def fit(self, data, seed):
        return random_mdp(0)
