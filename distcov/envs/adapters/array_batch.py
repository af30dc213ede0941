"""The adapters for vectorised environments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from distcov.arrays import Array
from distcov.envs.array_env import ArrayEnv
from distcov.envs.batch import Outcome, Restarts
from distcov.envs.faults import RESETTING, checked_rewards, checked_rows, failure
from distcov.spaces import Spaces

SAFE_AUTORESET = (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
"""The modes in which a vector environment can go on after some of its episodes have ended."""


class ArrayBatch:
    """A `BatchEnv` over an `ArrayEnv`."""

    def __init__(
        self,
        name: str,
        env: ArrayEnv,
        spaces: Spaces,
        limit: int | None,
        horizon: int | None = None,
    ) -> None:
        self._name, self._env, self._spaces, self._limit = name, env, spaces, limit
        self._horizon = horizon

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self._seed = int(rng.integers(2**63))
        self._rng = np.random.default_rng(self._seed)
        self._episodes, self._step = episodes, 0
        self._over = np.zeros(episodes, bool)
        try:
            self._state = self._env.start(episodes, self._rng, training)
            return self._observe(0)
        except Exception as error:
            raise failure(self._name, error, RESETTING, f"batch with seed {self._seed}") from None

    def step(self, actions: Array) -> Outcome:
        episodes, step = self._episodes, self._step
        restored = self._spaces.actions.restore(actions)
        try:
            self._state, rewards, ended = self._env.advance(self._state, restored, step, self._rng)
            ended = np.array(ended, bool).reshape(episodes)  # a copy: the next step may change it
            self._over |= ended
            outcome = Outcome(
                self._observe(step + 1),
                checked_rewards(rewards, episodes),
                ended,
                np.ones(episodes, bool) if step + 1 == self._limit else np.zeros(episodes, bool),
            )
        except Exception as error:
            raise failure(self._name, error, step, f"batch with seed {self._seed}") from None
        self._step += 1
        return outcome

    def hidden_states(self) -> Array | None:
        hidden = self._env.hidden(self._state, self._step)
        return None if hidden is None else np.array(hidden, np.int64)

    def close(self) -> None:
        self._env.close()

    def _observe(self, step: int) -> Array:
        observations = self._env.observe(self._state, step, self._rng)
        final = step in (self._limit, self._horizon) or self._over
        return checked_rows(self._spaces.observations, observations, self._episodes, final)


class VectorBatch:
    """A `BatchEnv` over a Gymnasium `VectorEnv`. `restarts` describes its autoresets."""

    def __init__(
        self,
        name: str,
        make: Callable[[int], VectorEnv[Any, Any, Any]],
        spaces: Spaces,
        options: Callable[[bool], dict[str, Any] | None],
        limit: int | None = None,
        horizon: int | None = None,
    ) -> None:
        self._limit, self._horizon = limit, horizon
        self._name, self._make, self._spaces, self._options = name, make, spaces, options
        self._env: Any = None

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self._seed, self._step = int(rng.integers(2**31 - episodes)), 0
        try:
            if self._env is None or self._env.num_envs != episodes:
                self.close()
                self._env = self._make(episodes)
            options = self._options(training)
            observations, self._info = self._env.reset(seed=self._seed, options=options)
            rows = checked_rows(self._spaces.observations, observations, episodes)
        except Exception as error:
            raise failure(self._name, error, RESETTING, f"batch with seed {self._seed}") from None
        self._is_later = self._resetting = none = np.zeros(episodes, bool)
        self.restarts = Restarts(rows, none, none, elsewhere=bool(options))
        return rows

    def step(self, actions: Array) -> Outcome:
        space, episodes = self._spaces.observations, self._env.num_envs
        restored = self._spaces.actions.restore(actions)
        try:
            observations, rewards, ended, cut, self._info = self._env.step(restored)
            ended, cut = np.array(ended, bool), np.array(cut, bool)
            last = self._step + 1 in (self._limit, self._horizon) or ended | cut
            rows = showing = checked_rows(space, observations, episodes, last)
            if at_once := "final_obs" in self._info:  # it restarted within this step
                done, rows = np.flatnonzero(ended | cut), rows.copy()
                final = [self._info["final_obs"][episode] for episode in done]
                rows[done] = checked_rows(space, final, len(done), final=True)
            self._track_restarts(showing, ended | cut, at_once)
            cut |= self._step + 1 == self._limit
            outcome = Outcome(rows, checked_rewards(rewards, episodes), ended, cut)
        except Exception as error:
            raise failure(self._name, error, self._step, f"batch with seed {self._seed}") from None
        self._step += 1
        return outcome

    def hidden_states(self) -> Array | None:
        hidden = self._info.get("hidden_state")
        return None if hidden is None else np.array(hidden, np.int64)

    def close(self) -> None:
        if self._env is not None:
            self._env.close()
            self._env = None

    def _track_restarts(self, showing: Array, done: Array, at_once: bool) -> None:
        """An episode that is `done` restarts `at_once`, or in a step that no episode counts."""
        before, taken = self.restarts, self._is_later & ~self._resetting
        beginning = done if at_once else self._resetting
        self._is_later, self._resetting = self._is_later | done, done & ~beginning
        episodes = before.episodes + int(np.count_nonzero(before.beginning))
        steps = before.steps + int(np.count_nonzero(taken))
        self.restarts = Restarts(showing, beginning, taken, before.elsewhere, episodes, steps)
