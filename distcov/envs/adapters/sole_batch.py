"""Keeping one instance open in a process, for a simulator that cannot serve two."""

import numpy as np

from distcov.arrays import Array
from distcov.envs.adapters.loop_batch import LoopBatch
from distcov.envs.batch import Outcome
from distcov.errors import RunError

_holders: dict[str, LoopBatch] = {}
"""By the environment's name, the batch that may have an instance open."""


def release(name: str) -> None:
    """Close this process's instance. Its batch makes a new one for its next episode."""
    if holder := _holders.pop(name, None):
        holder.close()


class SoleBatch(LoopBatch):
    """A loop over one episode, which takes the simulator over from any other batch at `reset`."""

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        if episodes > 1:
            raise self._crowded()
        if _holders.get(self._name) is not self:
            release(self._name)
            _holders[self._name] = self
        return super().reset(episodes, rng, training=training)

    def step(self, actions: Array) -> Outcome:
        if _holders.get(self._name) is not self:
            raise self._crowded()
        return super().step(actions)

    def _crowded(self) -> RunError:
        return RunError(f"{self._name} can play only one episode at a time in each process")
