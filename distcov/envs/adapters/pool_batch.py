"""The adapter for EnvPool: one pool for each batch, seeded episode by episode."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.envs.batch import SUCCESS_KEYS, Outcome
from distcov.envs.faults import RESETTING, checked_rewards, checked_rows, failure
from distcov.envs.suites.pool import PoolEnv
from distcov.spaces import Observations, Spaces
from distcov.spaces.layout import Leaf


class PoolBatch:
    """A `BatchEnv` over EnvPool. An episode that has ended is not stepped, so none restarts.

    It exchanges plain lists of arrays with the pool's compiled part. The pool's own `step` builds
    dictionaries around them, which takes as long as six steps of MiniGrid.
    """

    def __init__(self, name: str, env: PoolEnv, spaces: Spaces, horizon: int | None = None) -> None:
        self._name, self._env, self._spaces, self._horizon = name, env, spaces, horizon
        self._limit = env.step_limit
        self._pool: Any = None
        self._to_check, self._low, self._high = _columns_to_check(spaces.observations)

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self.close()
        self.seeds = rng.integers(2**31, size=episodes).astype(np.int32)
        self._live, self._step = np.arange(episodes, dtype=np.int32), 0
        try:
            self._pool = self._env.new_pool(self.seeds.tolist())
            self._keys = {key: index for index, key in enumerate(self._pool._state_keys)}
            self._fields = list(_fields(self._spaces.observations, self._keys))
            told = (self._keys.get(f"info:{key}") for key in SUCCESS_KEYS)
            self._success = next(filter(None, told), None)
            self.succeeded = np.zeros(episodes, bool) if self._success else None
            self._action_type = self._pool._spec._action_spec[-1][0]
            self._pool.async_reset()
            self._rows = self._checked(self._pool._recv(), final=False)
        except Exception as error:
            raise failure(self._name, error, RESETTING, self._place) from None
        return self._rows

    def step(self, actions: Array) -> Outcome:
        live, episodes = self._live, len(self._rows)
        try:
            if len(live) == episodes:
                self._send(actions)
                outcome = self._receive()
            else:
                if len(live):
                    self._send(actions[live])
                no = np.zeros(episodes, bool)  # this is made while the pool works
                outcome = Outcome(self._rows.copy(), np.zeros(episodes), no, no.copy())
                if len(live):
                    for whole, part in zip(outcome, self._receive(), strict=True):
                        whole[live] = part
        except Exception as error:
            raise failure(self._name, error, self._step, self._place) from None
        self._rows, self._step = outcome.observations, self._step + 1
        return outcome

    def hidden_states(self) -> Array | None:
        return None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()
            self._pool = None

    def _send(self, actions: Array) -> None:
        live, restored = self._live, self._spaces.actions.restore(actions)
        if isinstance(restored, np.ndarray):
            self._pool._send([live, live, np.ascontiguousarray(restored, self._action_type)])
        else:
            self._pool.send(restored, live)

    def _receive(self) -> Outcome:
        """The outcome for the episodes that were sent an action."""
        live, keys, state = self._live, self._keys, self._pool._recv()
        ended, truncated = state[keys["done"]], state[keys["trunc"]].copy()
        # From EnvPool 1.2.7, a task may say that it terminated on the step of its time limit.
        terminated = (
            state[keys["terminated"]].copy() if "terminated" in keys else ended & ~truncated
        )
        if self._step + 1 == self._limit:  # as in `PoolEnv.step`
            ended = truncated = np.ones(len(live), bool)
        rows = self._checked(state, final=self._step + 1 == self._horizon or ended)
        rewards = checked_rewards(state[keys["reward"]], len(live))
        if self._success and self.succeeded is not None:
            self.succeeded[live] = state[self._success].reshape(len(live))
        if np.count_nonzero(ended):
            self._live = live[~ended]
        return Outcome(rows, rewards, terminated, truncated)

    def _checked(self, state: list[Array], final: Array | bool) -> Array:
        space, count = self._spaces.observations, len(self._live)
        rows = np.empty((count, space.size), space.dtype)
        for index, leaf, columns in self._fields:
            (rows[:, columns],) = leaf.flatten(state[index])
        values = rows.take(self._to_check, axis=1)
        if np.count_nonzero((values >= self._low) & (values <= self._high)) == values.size:
            return rows
        return checked_rows(space, space.restore(rows), count, final)

    @property
    def _place(self) -> str:
        return f"batch whose first seed is {self.seeds[0]}"


def _fields(space: Observations, keys: dict[str, int]) -> Iterator[tuple[int, Leaf, slice]]:
    """For each array of an observation, its place in a pool's state and its columns in a row."""
    for name, leaf in space.leaves:
        # A lone array has no name in the space, but may have one in the pool.
        named = (key for key in keys if key.replace(":", ".") == f"obs.{name}")
        key = next(named if name else (key for key in keys if key.startswith("obs")))
        yield keys[key], leaf, slice(space.fields[name].start, space.fields[name].stop)


def _columns_to_check(space: Observations) -> tuple[Array, Array, Array]:
    """The columns that need a check, with their least and greatest sound values.

    A pool's arrays have their declared types, so any byte fits a Box from 0 to 255.
    """
    columns, most = space.columns, np.finfo(np.float64).max
    to_check = np.ones(space.size, bool)
    for name, leaf in space.leaves:
        if (leaf.dtype, leaf.low, leaf.high) == ("uint8", (0,), (255,)):
            to_check[space.fields[name]] = False
    low, high = np.where(columns.whole, [columns.low, columns.high], [[-most], [most]])
    return np.flatnonzero(to_check), low[to_check], high[to_check]
