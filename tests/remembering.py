"""A task that no policy solves without memory, and a policy that solves it."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np

from distcov.envs import ArrayEnv
from distcov.policies import Policy
from distcov.storable import storable

CUES = 3
BLANK = CUES
HORIZON = 6


class Recall(ArrayEnv):
    """Shows a cue at step 0 and then nothing. It pays for each action that repeats the cue.

    An episode with the cue 0 ends after two steps.
    """

    horizon = HORIZON

    def __init__(self):
        self.observation_space = gym.spaces.Discrete(CUES + 1)
        self.action_space = gym.spaces.Discrete(CUES)

    def start(self, episodes, rng, training):
        return rng.integers(CUES, size=episodes)

    def advance(self, state, actions, step, rng):
        return state, (actions == state).astype(float), (state == 0) & (step == 1)

    def observe(self, state, step, rng):
        return np.full_like(state, BLANK) if step else state


@storable("test_repeater")
@dataclass(frozen=True, eq=False, repr=False)
class Repeater(Policy):
    """Plays the number of the largest feature that it saw first, plus `shift`."""

    shift: int = 0

    def initial_state(self, episodes):
        return np.full(episodes, -1)

    def choose_with_state(self, rows, step, rng, state):
        seen = self.spaces.observations.features(rows).argmax(axis=1)
        state = np.where(state < 0, seen, state)
        return (state + self.shift) % CUES, state
