"""The one interface through which everything steps an environment."""

from typing import NamedTuple, Protocol

import numpy as np

from distcov.arrays import Array
from distcov.spaces import Spaces

SUCCESS_KEYS = "is_success", "success"


class Outcome(NamedTuple):
    """The result of one batched step. Entries of finished episodes are finite but meaningless."""

    observations: Array
    rewards: Array
    terminated: Array
    truncated: Array


class Restarts(NamedTuple):
    """The later episodes of a vector environment, which begins one wherever another has ended."""

    showing: Array
    """The rows to act on next."""
    beginning: Array
    """A mask of those that are a later episode's first."""
    taken: Array
    """A mask of where the last step was one of a later episode."""
    elsewhere: bool
    """Whether they may start elsewhere than the first ones, whose reset was given options."""
    episodes: int = 0
    """The later episodes that have taken a step since the batch's reset."""
    steps: int = 0


class BatchEnv(Protocol):
    """Episodes that start together and step in lockstep.

    Observations are rows and actions are codes, as `distcov.spaces` defines them. One that gives
    each episode a seed of its own has those as `seeds` after `reset`. One that cannot leave an
    ended episode alone tells what it does instead as `restarts`. One whose `info` has one of
    the `SUCCESS_KEYS` has each episode's latest as `succeeded`.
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


def restarts_of(env: BatchEnv) -> Restarts | None:
    return getattr(env, "restarts", None)


class EnvSource(Protocol):
    """A picklable factory that builds a `BatchEnv` in any process."""

    @property
    def spaces(self) -> Spaces: ...

    @property
    def task_episodes(self) -> int:
        """How many episodes make one task: many for array code, few for a Python loop."""

    def batched(self) -> BatchEnv: ...
