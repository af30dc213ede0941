"""Recording all that an environment is asked to do, whoever steps it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.data import Piece
from distcov.envs.batch import BatchEnv, Outcome
from distcov.spaces import Spaces


class Recorder:
    """A `BatchEnv` that passes each call on to `env`, and keeps the episodes."""

    def __init__(self, env: BatchEnv, spaces: Spaces, has_wider_start: bool = False) -> None:
        self._env, self._spaces, self._has_wider_start = env, spaces, has_wider_start
        self._pieces: list[Piece] = []
        self._actions: list[Array] = []
        self._outcomes: list[Outcome] = []

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self._end_batch()
        self._first = self._env.reset(episodes, rng, training=training)
        self.seeds = getattr(self._env, "seeds", None)
        self._wider_start = training and self._has_wider_start
        return self._first

    def step(self, actions: Array) -> Outcome:
        self._outcomes.append(outcome := self._env.step(actions))
        self._actions.append(self._spaces.actions.clipped(actions))
        return outcome

    def hidden_states(self) -> Array | None:
        return self._env.hidden_states()

    def close(self) -> None:
        self._env.close()

    def take(self) -> list[Piece]:
        """The episodes since the last call. Those still running count as truncated."""
        self._end_batch()
        pieces, self._pieces = self._pieces, []
        return pieces

    def _end_batch(self) -> None:
        if not self._outcomes:
            return
        arrivals, *columns = zip(*self._outcomes, strict=True)
        rewards, terminated, truncated = (np.array(column).T for column in columns)
        ended = terminated | truncated
        ended[:, -1] = True
        lengths = ended.argmax(axis=1) + 1
        frames = np.arange(len(arrivals) + 1) <= lengths[:, None]
        taken, actions = frames[:, 1:], np.array(self._actions).swapaxes(0, 1)
        shown = self._first, *arrivals

        def piece(episodes: slice, rows: Array) -> Piece:
            return Piece.of(
                self._spaces,
                rows,
                actions=actions[episodes][taken[episodes]],
                rewards=rewards[episodes][taken[episodes]],
                lengths=lengths[episodes],
                terminated=(terminated[episodes] & taken[episodes]).any(axis=1),
                wider_start=self._wider_start,
                seeds=None if self.seeds is None else self.seeds[episodes],
            )

        if self._spaces.observations.images:  # an episode at a time, so as not to copy them all
            parts = [
                piece(slice(each, each + 1), np.array([rows[each] for rows in shown[: length + 1]]))
                for each, length in enumerate(lengths)
            ]
            self._pieces.append(Piece.join(parts))
        else:
            self._pieces.append(piece(slice(None), np.array(shown).swapaxes(0, 1)[frames]))
        self._actions, self._outcomes = [], []


def recorded(
    env: BatchEnv, shared: tuple[Callable[..., Any], Any, Spaces, bool], task: Any
) -> tuple[Any, ...]:
    """What a task's function returns, followed by the episodes that it took from step 0."""
    function, arguments, spaces, has_wider_start = shared
    recorder = Recorder(env, spaces, has_wider_start)
    return *function(recorder, arguments, task), *recorder.take()
