"""Environments written once over arrays of episodes, which also serve as plain Gymnasium ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from distcov.arrays import Array
from distcov.spaces import CellAxis


@dataclass(frozen=True)
class Hints:
    """An environment's defaults for settings that the config does not give."""

    levels: tuple[float, ...] | None = None
    """The values of each dimension of a Box action."""
    axes: tuple[CellAxis, ...] = ()
    """The grid of cells."""
    coordinates: Callable[[Array], Array] | None = None
    """Maps (n, size) flat observations to (n, axes) grid coordinates. None: the identity."""
    marks: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Named places on the grid, such as the start and the goal."""


class ArrayEnv(gym.Env[Any, Any], ABC):
    """Set the two spaces, and write `start`, `advance` and `observe` for a batch of episodes.

    A *state* is whatever `start` returns; keep nothing about episodes on `self`. Observations and
    actions are in the environment's own spaces, with a leading axis of episodes. Episodes that
    have ended are still advanced and then ignored, so they only need to stay inside the spaces.
    """

    takes_horizon: ClassVar[bool] = False
    """Whether to pass the run's `horizon` to the constructor."""
    horizon: int | None = None
    """The default horizon of a run in this environment."""
    hints = Hints()

    @abstractmethod
    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Any:
        """The state at step 0. With `training`, a wider start may be used."""

    @abstractmethod
    def advance(
        self, state: Any, actions: Any, step: int, rng: np.random.Generator
    ) -> tuple[Any, Array, Array]:
        """Act at `step`: the next state, the rewards, and whether each episode terminates."""

    @abstractmethod
    def observe(self, state: Any, step: int, rng: np.random.Generator) -> Any:
        """The observations at `step`. Called once for each step."""

    def hidden(self, state: Any, step: int) -> Array | None:
        """Each episode's hidden state as an integer, for evaluation alone."""
        return None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`options={"training": True}` asks for the wider start."""
        super().reset(seed=seed)
        self._step = 0
        self._state = self.start(1, self.np_random, bool(options and options.get("training")))
        return self._single_observation()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        actions = concatenate(self.action_space, [action], create_empty_array(self.action_space))
        self._state, rewards, terminated = self.advance(
            self._state, actions, self._step, self.np_random
        )
        self._step += 1
        observation, info = self._single_observation()
        return observation, float(rewards[0]), bool(terminated[0]), False, info

    def _single_observation(self) -> tuple[Any, dict[str, Any]]:
        space = self.observation_space
        observations = self.observe(self._state, self._step, self.np_random)
        if isinstance(observations, np.ndarray):
            observation = observations.astype(space.dtype)[0]
        else:
            observation = next(iterate(batch_space(space), observations))
        hidden = self.hidden(self._state, self._step)
        return observation, {} if hidden is None else {"hidden_state": int(hidden[0])}
