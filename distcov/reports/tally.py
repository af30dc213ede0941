"""The cells of the experience: how many it has, and how likely the cover is to find others.

`unseen` is the estimate of Good (1953) for whole episodes. Leave one episode out, and those of its
steps are unseen whose cells no other episode has. Each round has the same weight, as in the cover.
"""

from collections.abc import Callable

import numpy as np

from distcov.arrays import Array, positions
from distcov.data import Experience, Piece
from distcov.data.experience import small_parts
from distcov.sampling.occupancy import Occupancy
from distcov.spaces import Cells

NOBODY = 0
"""The round of the pilot run, which stands for any episode that is not the cover's own."""


class Tally:
    """Follows what an experience has committed, and reads each piece once."""

    def __init__(
        self,
        experience: Experience,
        cells: Cells,
        watch: Callable[[Array, Array], None] | None = None,
    ) -> None:
        """`watch` gets the rows of each part, and a mask of those that are visits."""
        self._experience, self._cells, self._watch = experience, cells, watch
        self._begin()

    def figures(self, favour_late: bool = False) -> dict[str, float]:
        """Empty while no member has played. With `favour_late`, a round counts by its number."""
        self._catch_up()
        weights = (np.arange(len(self._episodes)) if favour_late else 1) / self._episodes.clip(1)
        weights[NOBODY] = 0
        if not (steps := weights @ self._steps):
            return {}
        unseen = float(weights[self._owners] @ self._visits / steps)
        return {"cells_in_data": len(self._keys), "unseen": unseen}

    @property
    def episodes(self) -> int:
        """Those of the cover's members."""
        self._catch_up()
        return int(self._episodes[NOBODY + 1 :].sum())

    def occupancy(self) -> Occupancy:
        """The share of the steps in each cell."""
        self._catch_up()
        return Occupancy(self._keys, self._visits[:, None] / max(self._visits.sum(), 1))

    def growth(self, share: float) -> int:
        """How many cells were first found in this last share of the steps."""
        self._catch_up()
        return int(np.count_nonzero(self._found_at >= (1 - share) * self._steps.sum()))

    def _begin(self) -> None:
        self._fraction, self._pieces = self._experience.ledger.fraction, 0
        self._keys, self._visits, self._found_at, self._owners = np.zeros((4, 0), np.int64)
        """For each cell. Its owner is the round of the only episode that has visited it."""
        self._episodes, self._steps = np.zeros((2, 1))
        """For each round."""

    def _catch_up(self) -> None:
        ledger = self._experience.ledger
        if ledger.fraction != self._fraction:  # it was thinned
            self._begin()
        new = map(self._experience.read, ledger.pieces[self._pieces :])
        for part in small_parts(new, ledger.spaces):
            self._count(part)
        self._pieces = len(ledger.pieces)

    def _count(self, part: Piece) -> None:
        lengths = part.arrays["lengths"]
        rounds = np.where(part.arrays["wider_starts"], NOBODY, part.arrays["rounds"])
        rows = part.rows(self._experience.ledger.spaces.observations)
        is_visit = np.ones(len(rows), bool)
        is_visit[np.cumsum(lengths + 1) - 1] = False
        if self._watch:
            self._watch(rows, is_visit)
        visited = self._cells.keys(rows)[is_visit]
        keys, first, which = np.unique(visited, return_index=True, return_inverse=True)
        episodes, visits = np.arange(len(lengths)).repeat(lengths), np.bincount(which)
        is_shared = np.bincount(which, episodes != episodes[first][which]) > 0
        owners = np.where(is_shared, NOBODY, rounds[episodes[first]])

        known = positions(self._keys, keys)
        new = known == len(self._keys)
        self._visits[known[~new]] += visits[~new]
        self._owners[known[~new]] = NOBODY
        held = np.array([self._keys, self._visits, self._found_at, self._owners])
        added = np.array([keys, visits, first + int(self._steps.sum()), owners])[:, new]
        merged = np.insert(held, self._keys.searchsorted(keys[new]), added, axis=1)
        self._keys, self._visits, self._found_at, self._owners = merged
        self._episodes = _plus(self._episodes, np.bincount(rounds))
        self._steps = _plus(self._steps, np.bincount(rounds, lengths))


def _plus(totals: Array, more: Array) -> Array:
    totals = np.pad(totals, (0, max(0, len(more) - len(totals))))
    totals[: len(more)] += more
    return totals
