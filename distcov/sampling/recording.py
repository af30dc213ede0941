"""Recording all that an environment is asked to do, whoever steps it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.data import Piece
from distcov.envs.batch import BatchEnv, Outcome, Restarts, restarts_of
from distcov.spaces import Observations, Spaces

WIDE_ROW = 32
"""Rows of at least this many small integers, such as MiniGrid's, are held as bytes."""
COPIED_BYTES = 2**22
"""Rows are put in order about this many bytes at a time, so as not to copy them all."""


class Recorder:
    """A `BatchEnv` that passes each call on to `env`, and keeps the episodes."""

    def __init__(self, env: BatchEnv, spaces: Spaces, has_wider_start: bool = False) -> None:
        self._env, self._spaces, self._has_wider_start = env, spaces, has_wider_start
        self._narrows = _is_wide_and_small(spaces.observations)
        self._pieces: list[Piece] = []
        self._actions: list[Array] = []
        self._results: list[tuple[Array, Array, Array]] = []
        self._shown: list[Array] = []
        """From the reset and from each step, the rows of the episodes that were running."""
        self._later: list[tuple[Array, ...]] = []
        """The frames of `restarts`: their place in the batch, their row, whether each is an
        episode's first, and else the action, the reward and the termination that led to it."""

    @property
    def restarts(self) -> Restarts | None:
        return restarts_of(self._env)

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self._end_batch()
        rows = self._env.reset(episodes, rng, training=training)
        self._shown = [self._narrowed(rows)]
        self._running, self._left = np.ones(episodes, bool), episodes
        self.seeds = getattr(self._env, "seeds", None)
        self._wider_start = training and self._has_wider_start
        return rows

    def step(self, actions: Array) -> Outcome:
        rows, rewards, terminated, truncated = outcome = self._env.step(actions)
        self._shown.append(self._narrowed(rows if self._left == len(rows) else rows[self._running]))
        self._results.append((rewards, terminated, truncated))
        self._actions.append(self._spaces.actions.clipped(actions))
        if np.count_nonzero(terminated) or np.count_nonzero(truncated):
            self._running &= ~(terminated | truncated)
            self._left = int(np.count_nonzero(self._running))
        if later := self.restarts:
            for first, (where, shown) in enumerate(
                [(later.taken, rows), (later.beginning, later.showing)]
            ):
                if len(places := np.flatnonzero(where)):
                    frame = self._narrowed(shown[places]), np.full(len(places), bool(first))
                    step = self._actions[-1][places], rewards[places], terminated[places]
                    self._later.append((places, *frame, *step))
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

    def _narrowed(self, rows: Array) -> Array:
        """As bytes if that loses nothing, which it may for a final observation."""
        if self._narrows and ((narrow := rows.astype(np.uint8)) == rows).all():
            return narrow
        return rows

    def _end_batch(self) -> None:
        if not self._results:
            return
        columns, shown = zip(*self._results, strict=True), self._shown
        rewards, terminated, truncated = (np.array(column).T for column in columns)
        ended = terminated | truncated
        ended[:, -1] = True
        lengths = ended.argmax(axis=1) + 1
        frames = np.arange(len(shown)) <= lengths[:, None]
        taken, actions = frames[:, 1:], np.array(self._actions).swapaxes(0, 1)
        places = frames.cumsum(axis=0) - frames  # (episodes, frames): the row in each of `shown`

        def piece(episodes: slice) -> Piece:
            first, sizes = places[episodes.start], frames[episodes].sum(axis=0)
            spans = zip(shown, first.tolist(), sizes.tolist(), strict=True)
            rows = np.concatenate([each[start : start + size] for each, start, size in spans])
            order = (places[episodes] + (sizes.cumsum() - sizes - first))[frames[episodes]]
            return Piece.of(
                self._spaces,
                rows.take(order, axis=0),
                actions=actions[episodes][taken[episodes]],
                rewards=rewards[episodes][taken[episodes]],
                lengths=lengths[episodes],
                terminated=(terminated[episodes] & taken[episodes]).any(axis=1),
                wider_start=self._wider_start,
                seeds=None if self.seeds is None else self.seeds[episodes],
            )

        count = max(1, COPIED_BYTES // (len(shown) * shown[0][0].nbytes))
        parts = [piece(slice(start, start + count)) for start in range(0, len(lengths), count)]
        self._pieces.append(Piece.join(parts) if len(parts) > 1 else parts[0])
        self._pieces += self._later_piece()
        self._actions, self._results, self._shown, self._later = [], [], [], []

    def _later_piece(self) -> list[Piece]:
        if not (later := self.restarts) or all(first[0] for _, _, first, *_ in self._later):
            return []
        places, *columns = map(np.concatenate, zip(*self._later, strict=True))
        order = places.argsort(kind="stable")
        first = columns[1][order]
        order = order[~(first & np.roll(first, -1))]  # an episode may have had no step
        rows, first, actions, rewards, terminated = (column[order] for column in columns)
        lengths = np.diff(np.flatnonzero(first), append=len(first)) - 1
        steps, ended = (actions[~first], rewards[~first]), terminated[np.roll(first, -1)]
        return [Piece.of(self._spaces, rows, *steps, lengths, ended, later.elsewhere)]


def _is_wide_and_small(space: Observations) -> bool:
    return space.dtype != np.uint8 and space.size >= WIDE_ROW and space.columns.are_bytes


def recorded(
    env: BatchEnv, shared: tuple[Callable[..., Any], Any, Spaces, bool], task: Any
) -> tuple[Any, ...]:
    """What a task's function returns, followed by the episodes that it took from step 0."""
    function, arguments, spaces, has_wider_start = shared
    recorder = Recorder(env, spaces, has_wider_start)
    return *function(recorder, arguments, task), *recorder.take()
