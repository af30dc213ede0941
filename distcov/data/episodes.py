"""A batch of episodes, as a few arrays and a mask."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from distcov.arrays import Array
from distcov.storable import storable


@storable("transitions")
@dataclass(frozen=True, eq=False)
class Transitions:
    """A batch of transitions, with observations as rows and actions as codes."""

    observations: Array
    actions: Array
    next_observations: Array
    steps: Array

    def __len__(self) -> int:
        return len(self.actions)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = [part.columns() for part in parts]
        joined: dict[str, Any] = {
            name: np.concatenate([each[name] for each in columns]) for name in columns[0]
        }
        return replace(parts[0], **joined)

    def columns(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}


@dataclass(frozen=True, eq=False)
class PlayedTransitions(Transitions):
    """Transitions that say where they came from, for a reward that learns from them."""

    episodes: Array
    """The index of each transition's episode."""
    wider_start: bool = False
    """Whether the episodes began at the environment's training start."""

    @classmethod
    def of(cls, batch: "Episodes", where: Array, wider_start: bool = False) -> "PlayedTransitions":
        """The transitions of `batch` under the (steps, episodes) mask `where`."""
        columns = batch.transitions(where).columns()
        return cls(**columns, episodes=np.nonzero(where)[1], wider_start=wider_start)


@storable("episodes")
@dataclass(frozen=True, eq=False)
class Episodes:
    """A batch of episodes. Index 0 of a (step, episode, ...) array is step `first_step`."""

    observations: Array
    """(steps + 1, episodes, size). An episode's final observation follows its last action."""
    actions: Array
    """(steps, episodes, ...): the codes of the actions that the environment got."""
    alive: Array
    """(steps, episodes): true where the episode took this step. Other entries are padding."""
    terminated: Array
    """(episodes,): the episode reached a terminal state."""
    truncated: Array
    """(episodes,): the environment or the rollout cut it short."""
    members: Array
    """(episodes,): which of the cover's policies played. Sorted, so shuffle before you split."""
    first_step: int = 0
    rewards: Array | None = None
    """(steps, episodes): the environment's rewards, if requested."""
    hidden_states: Array | None = None
    """(steps + 1, episodes): if requested, which only evaluation does."""
    draws: Array | None = None
    """Continuous `actions` as they were drawn, before any squashing or clipping. A policy gradient
    needs their density."""
    seeds: Array | None = None
    """(episodes,): the seed of each episode's `reset`, if each has its own."""
    succeeded: Array | None = None
    """(episodes,): whether the last `info` reported success. Recorded along with `rewards`."""

    def __len__(self) -> int:
        return len(self.members)

    @property
    def last_step(self) -> int:
        return self.first_step + len(self.alive) - 1

    def transitions(self, where: Array | None = None) -> Transitions:
        """The transitions under a (steps, episodes) mask, step by step. The default is `alive`."""
        where = self.alive if where is None else where
        taken = np.flatnonzero(where)
        rows = self.observations.reshape(-1, self.observations.shape[-1])
        return Transitions(
            observations=rows.take(taken, axis=0),
            actions=self.actions[where],
            next_observations=rows.take(taken + len(self), axis=0),
            steps=self.first_step + taken // len(self),
        )

    def transitions_at(self, step: int) -> tuple[Transitions, Array]:
        """The transitions at `step`, and whether each one's episode went on."""
        index = step - self.first_step
        taken = self.alive & (np.arange(len(self.alive)) == index)[:, None]
        goes_on = ~self.terminated if step == self.last_step else self.alive[index + 1]
        return self.transitions(taken), goes_on[taken[index]]

    def resized(self, steps: int) -> "Episodes":
        """Cut or padded to `steps` steps. `terminated` and `truncated` do not change."""
        if not (more := steps - len(self.alive)):
            return self
        arrays: dict[str, Any] = {}
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray) and array.ndim > 1:
                arrays[name] = np.zeros((len(array) + more, *array.shape[1:]), array.dtype)
                arrays[name][: len(array)] = array[: len(array) + more]
        return replace(self, **arrays)

    def trimmed(self) -> "Episodes":
        """Without the padding that follows the longest episode."""
        return self.resized(int(self.alive.any(axis=1).sum()))

    @classmethod
    def join(cls, batches: Sequence["Episodes"]) -> "Episodes":
        if len(batches) == 1:
            return batches[0]
        joined = {}
        for field in fields(cls):
            parts = [getattr(batch, field.name) for batch in batches]
            if all(isinstance(part, np.ndarray) for part in parts):
                joined[field.name] = np.concatenate(parts, axis=min(1, parts[0].ndim - 1))
        return cls(**joined, first_step=batches[0].first_step)
