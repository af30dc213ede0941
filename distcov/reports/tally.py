"""The cells of the experience: how many it has, and how likely the cover is to find others.

`unseen` is the missing mass of Good (1953), for whole episodes: the share of steps that fall in a
cell which only their own episode has visited. Each round has the same weight, as in the cover.
"""

from collections.abc import Callable

import numpy as np

from distcov.arrays import Array, positions
from distcov.data import Experience, Piece
from distcov.data.experience import small_parts
from distcov.sampling.occupancy import Occupancy
from distcov.spaces import Cells

NO_ROUND = 0
"""A round of weight 0: the pilot run, episodes from a wider start, and cells that are shared."""


class Tally:
    """Counts the cells of an experience incrementally, reading each committed piece once."""

    def __init__(
        self,
        experience: Experience,
        cells: Cells,
        watch: Callable[[Array, Array], None] | None = None,
    ) -> None:
        """`watch` gets the rows of each part, and a mask of those that are visits."""
        self._experience, self._cells, self._watch = experience, cells, watch
        self._reset()

    def figures(self, favour_late: bool = False) -> dict[str, float]:
        """Empty until a member has played. With `favour_late`, round t has the weight t."""
        self._catch_up()
        weights = (np.arange(len(self._episodes)) if favour_late else 1) / self._episodes.clip(1)
        weights[NO_ROUND] = 0
        if not (steps := weights @ self._steps):
            return {}
        unseen = float(weights[self._owners] @ self._visits / steps)
        return {"cells_in_data": len(self._keys), "unseen": unseen}

    @property
    def episodes(self) -> int:
        """The number of episodes that the cover's members have played."""
        self._catch_up()
        return int(self._episodes[NO_ROUND + 1 :].sum())

    def occupancy(self) -> Occupancy:
        """The share of the steps in each cell."""
        self._catch_up()
        return Occupancy(self._keys, self._visits[:, None] / max(self._visits.sum(), 1))

    def growth(self, share: float) -> int:
        """How many cells were first found in this last share of the steps."""
        self._catch_up()
        return int(np.count_nonzero(self._found_at >= (1 - share) * self._steps.sum()))

    def _reset(self) -> None:
        self._fraction, self._pieces = self._experience.ledger.fraction, 0
        # By cell. A cell's owner is the round of the only episode that has visited it.
        self._keys, self._visits, self._found_at, self._owners = np.zeros((4, 0), np.int64)
        self._episodes, self._steps = np.zeros((2, 1))  # by round

    def _catch_up(self) -> None:
        ledger = self._experience.ledger
        if ledger.fraction != self._fraction:  # it was thinned
            self._reset()
        new = map(self._experience.read, ledger.pieces[self._pieces :])
        for part in small_parts(new, ledger.spaces):
            self._count(part)
        self._pieces = len(ledger.pieces)

    def _count(self, part: Piece) -> None:
        lengths = part.arrays["lengths"]
        rounds = np.where(part.arrays["wider_starts"], NO_ROUND, part.arrays["rounds"])
        rows = part.rows(self._experience.ledger.spaces.observations)
        is_visit = np.ones(len(rows), bool)
        is_visit[np.cumsum(lengths + 1) - 1] = False
        if self._watch:
            self._watch(rows, is_visit)
        visited = self._cells.keys(rows)[is_visit]
        keys, first, which = np.unique(visited, return_index=True, return_inverse=True)
        episodes, visits = np.arange(len(lengths)).repeat(lengths), np.bincount(which)
        is_shared = np.bincount(which, episodes != episodes[first][which]) > 0
        owners = np.where(is_shared, NO_ROUND, rounds[episodes[first]])

        known = positions(self._keys, keys)
        new = known == len(self._keys)
        self._visits[known[~new]] += visits[~new]
        self._owners[known[~new]] = NO_ROUND
        held = np.array([self._keys, self._visits, self._found_at, self._owners])
        added = np.array([keys, visits, first + int(self._steps.sum()), owners])[:, new]
        merged = np.insert(held, self._keys.searchsorted(keys[new]), added, axis=1)
        self._keys, self._visits, self._found_at, self._owners = merged
        self._episodes = _padded_sum(self._episodes, np.bincount(rounds))
        self._steps = _padded_sum(self._steps, np.bincount(rounds, lengths))


def _padded_sum(totals: Array, more: Array) -> Array:
    totals = np.pad(totals, (0, max(0, len(more) - len(totals))))
    totals[: len(more)] += more
    return totals
