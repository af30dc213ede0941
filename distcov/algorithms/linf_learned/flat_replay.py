"""A replay buffer that is about uniform over the support of the observations so far."""

from collections.abc import Callable

import numpy as np

from distcov.arrays import Array
from distcov.models.spread import farthest_points
from distcov.spaces import Scaler

MAX_COMPARED = 16
"""Longer feature vectors are compared through this many random projections."""
BACKLOG = 8
"""New rows are buffered until they number this many times the replay's size."""


class FlatReplay:
    """Keeps at most `size` observations, as far apart in `features` as it can."""

    def __init__(self, rows: Array, features: Callable[[Array], Array], size: int) -> None:
        self._kept, self._features, self._size = rows, features, size
        self._waiting: list[Array] = []

    def add(self, rows: Array) -> None:
        if len(rows):
            self._waiting.append(rows)
        if sum(map(len, self._waiting)) >= BACKLOG * self._size:
            self._flatten()

    @property
    def rows(self) -> Array:
        if self._waiting:
            self._flatten()
        return self._kept

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.rows, count)

    def is_near(self, rows: Array) -> Array:
        """Whether each row is nearer to a kept one than those usually are to each other."""
        from scipy.spatial import KDTree

        kept, points = np.split(self._points(np.concatenate([self.rows, rows])), [len(self.rows)])
        tree = KDTree(kept)
        spacing = np.median(tree.query(kept, k=[2])[0]) if len(kept) > 1 else 1e-6
        return tree.query(points)[0] < 0.99 * spacing  # a finite space's neighbours are not near

    def _points(self, rows: Array) -> Array:
        """Features standardised by the replay's own spread. `rows` begins with the kept ones."""
        points = self._features(rows)
        points = Scaler.by_column(points[: len(self._kept) or None], unit=1.0)(points)
        if (width := points.shape[1]) <= MAX_COMPARED:
            return points
        return points @ np.random.default_rng(0).standard_normal((width, MAX_COMPARED), "f")

    def _flatten(self) -> None:
        rows = np.concatenate([self._kept, *self._waiting])
        # Repeats are dropped here, since a matrix product may round them differently.
        as_bytes = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize)))
        rows = rows[np.sort(np.unique(as_bytes, return_index=True)[1])]
        self._kept, self._waiting = rows[farthest_points(self._points(rows), self._size)], []
