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
    """(episodes,) whether each row of `showing` is the first of a later episode."""
    taken: Array
    """(episodes,) whether the last step belonged to a later episode."""
    elsewhere: bool
    """Whether later episodes may start differently, since an autoreset gets no reset options."""
    episodes: int = 0
    """The later episodes that have taken a step since the batch's reset."""
    steps: int = 0


class BatchEnv(Protocol):
    """Episodes that start together and step in lockstep.

    Observations are rows and actions are codes, as `distcov.spaces` defines them. After `reset`,
    an adapter may also have these attributes:

    - `seeds`, if each episode has its own seed;
    - `restarts`, if the environment starts a new episode wherever one has ended;
    - `succeeded`, each episode's latest value of one of the `SUCCESS_KEYS` in `info`.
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
