"""Small environments and runs whose answers can be worked out by hand."""

import gymnasium as gym
import numpy as np

from distcov.algorithms.solver import SolveRequest, SolverOptions
from distcov.data import Dataset
from distcov.envs import ArrayEnv, CellSettings, EnvSettings, open_environment
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.pilot import Pilot
from distcov.solving.choice import candidates, solve_with
from distcov.storage.experience import open_experience

QUICK = {
    "rounds": 3,
    "horizon": 50,
    "actors": 0,
    "planner": {"iterations": 2, "batch_steps": 1000},
    "evaluation": {"episodes": 50},
    "wandb": "disabled",
    "quiet": True,
}
"""Settings that make a `mountaincar` run take a moment."""


class Ladder(ArrayEnv):
    """Action 1 climbs a rung and action 0 falls to the ground. Climbing off the top ends it."""

    def __init__(self, rungs=3):
        self.rungs = rungs
        self.observation_space = gym.spaces.Discrete(rungs + 1)
        self.action_space = gym.spaces.Discrete(2)

    def start(self, episodes, rng, training):
        return np.zeros(episodes, int)

    def advance(self, state, actions, step, rng):
        state = np.minimum((state + 1) * actions, self.rungs)
        return state, state.astype(float), state == self.rungs

    def observe(self, state, step, rng):
        return state

    def hidden(self, state, step):
        return 10 * state


class Slider(ArrayEnv):
    """A point that each action moves by up to 0.2, within [-1, 1]."""

    def __init__(self):
        self.observation_space = gym.spaces.Box(-1, 1, (1,))
        self.action_space = gym.spaces.Box(-0.2, 0.2, (1,))

    def start(self, episodes, rng, training):
        return np.zeros((episodes, 1), np.float32)

    def advance(self, state, actions, step, rng):
        assert (np.abs(actions) <= np.float32(0.2)).all()
        return np.clip(state + actions, -1, 1), np.zeros(len(state)), np.zeros(len(state), bool)

    def observe(self, state, step, rng):
        return state


def prepare(environment, settings, seed):
    return Pilot(environment, settings, seed, environment.batched).prepared()


def sampler_and_cells(factory, horizon, **settings):
    environment = open_environment(EnvSettings(id="small", **settings), horizon, factory)
    prepared = prepare(environment, CellSettings(), Seed(0))
    return Sampler(prepared.environment, horizon), prepared.cells


def cover_bytes(folder):
    return {path.name: path.read_bytes() for path in (folder / "cover").iterdir()}


def experience_of(folder):
    return Dataset.join(list(open_experience(folder, str(folder)).datasets(rewards=True)))


def experience_bytes(folder):
    files = (folder / "experience").rglob("*.*")
    return {path.name: path.read_bytes() for path in files}


def learned(environment, data, seed, own=None, task=None, **settings):
    """The policy that `solve` learns from `data`, and the name of its solver."""
    options = SolverOptions(**settings)
    request = SolveRequest(environment, lambda: [data], None, options, seed)
    return solve_with(candidates(environment, options, own, task), request)
