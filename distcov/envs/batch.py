"""The one interface through which everything steps an environment."""

from typing import NamedTuple, Protocol

import numpy as np

from distcov.arrays import Array
from distcov.spaces import Spaces


class Outcome(NamedTuple):
    """The result of one batched step. Entries of finished episodes are finite but meaningless."""

    observations: Array
    rewards: Array
    terminated: Array
    truncated: Array


class BatchEnv(Protocol):
    """Episodes that start together and step in lockstep. None restarts by itself.

    Observations are rows and actions are codes, as `distcov.spaces` defines them. One that gives
    each episode a seed of its own has those as `seeds` after `reset`.
    """

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        """Start `episodes` episodes whose randomness all comes from `rng`.

        With `training`, use the wider start that planners train from, if there is one.
        """

    def step(self, actions: Array) -> Outcome:
        """Advance every episode that has not ended."""

    def hidden_states(self) -> Array | None:
        """Each episode's hidden state as an integer, if it is exposed. For evaluation."""

    def close(self) -> None: ...


class EnvSource(Protocol):
    """A picklable factory that builds a `BatchEnv` in any process."""

    @property
    def spaces(self) -> Spaces: ...

    @property
    def task_episodes(self) -> int:
        """How many episodes make one task: many for array code, few for a Python loop."""

    def batched(self) -> BatchEnv: ...
