"""The interface of model classes, and a simulator that runs fitted dynamics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.envs.batch import Outcome
from distcov.exact import FiniteMDP
from distcov.seeds import Seed
from distcov.spaces import Spaces


class Dynamics(Protocol):
    def __call__(
        self, rows: Array, actions: Array, step: int, rng: np.random.Generator, /
    ) -> tuple[Array, Array]:
        """Draw the next rows of a batch of episodes, and whether each episode terminates."""


class ModelClass(ABC):
    """The paper's estimation oracle. It fits dynamics alone; rewards are learned beside it."""

    finite: ClassVar[bool] = True
    """Whether `fit` gives a `FiniteMDP`, for dynamic programming, or `Dynamics`, for PPO."""

    def check(self, spaces: Spaces) -> None:  # noqa: B027 (most classes have nothing to add)
        """Raise `InputError` if the class does not suit `spaces`. Called before any episode."""

    @abstractmethod
    def fit(self, data: Dataset, seed: Seed) -> FiniteMDP | Dynamics:
        """The most likely model. Equal arguments must give equal models, or a resume differs."""


@dataclass(frozen=True)
class Simulator:
    """An `EnvSource` whose episodes start where those of `data` did, and follow `dynamics`."""

    dynamics: Dynamics
    data: Dataset
    task_episodes: int = 2048

    @property
    def spaces(self) -> Spaces:
        return self.data.spaces

    def batched(self) -> "_SimulatedBatch":
        return _SimulatedBatch(self.dynamics, self.data)


class _SimulatedBatch:
    def __init__(self, dynamics: Dynamics, data: Dataset) -> None:
        self._dynamics, self._visited = dynamics, data.observations
        self._starts = data.observations[data.steps == 0]

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        """In training, half start anywhere in the data, so that a planner finds distant rewards."""
        self._rng, self._step = rng, 0
        anywhere = episodes // 2 if training else 0
        self._rows = np.concatenate(
            [rng.choice(self._starts, episodes - anywhere), rng.choice(self._visited, anywhere)]
        )
        return self._rows

    def step(self, actions: Array) -> Outcome:
        self._rows, terminated = self._dynamics(self._rows, actions, self._step, self._rng)
        self._step += 1
        episodes = len(actions)
        return Outcome(self._rows, np.zeros(episodes), terminated, np.zeros(episodes, bool))

    def hidden_states(self) -> None:
        return None

    def close(self) -> None:
        pass
