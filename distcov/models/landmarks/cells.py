"""Landmarks: cells that grow with the data.

Growing adds a block and keeps the numbers of the earlier cells. So the members of a cover share
their blocks, in memory and on disk.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from distcov.arrays import Array, positions
from distcov.networks import Mlp
from distcov.spaces.cells import hash_rows
from distcov.storable import storable

CHUNK = 8192
"""Points that are compared with each other at once, while landmarks grow."""


class Uncached:
    def __getstate__(self) -> dict[str, Any]:
        """Leave cached search structures out of a pickle. They are rebuilt on demand."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


@storable("exact_landmarks")
@dataclass(frozen=True, eq=False, repr=False)
class ExactLandmarks(Uncached):
    """One cell for each distinct observation. The blocks hold their hashes."""

    blocks: tuple[Array, ...] = ()

    @property
    def count(self) -> int:
        return sum(map(len, self.blocks))

    def cells(self, rows: Array) -> Array:
        """(n,): the cell of each row, or `count` for an observation that was never seen."""
        keys, cells = self._index
        return cells[positions(keys, _hashes(rows))]

    def grown(self, rows: Array) -> "ExactLandmarks":
        new = np.setdiff1d(_hashes(rows), self._index[0])
        return ExactLandmarks((*self.blocks, new)) if len(new) else self

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        keys = np.concatenate([np.zeros(0, np.int64), *self.blocks])
        order = keys.argsort()
        return keys[order], np.append(order, len(keys))


@storable("barriers")
@dataclass(frozen=True, eq=False, repr=False)
class Barriers:
    """A small binary tree for each of the first landmarks, whose leaves are its cells.

    Both arrays are (landmarks, nodes). The children of node i are 2i + 1 and, above its threshold,
    2i + 2. A node that does not split has the threshold inf.
    """

    columns: Array
    thresholds: Array

    @property
    def depth(self) -> int:
        return self.columns.shape[1].bit_length()

    def descend(self, rows: Array, landmarks: Array, nodes: Array) -> Array:
        """The child of each row's node that the row belongs to."""
        values = rows[np.arange(len(rows)), self.columns[landmarks, nodes]]
        return 2 * nodes + 1 + (values > self.thresholds[landmarks, nodes])


@storable("near_landmarks")
@dataclass(frozen=True, eq=False, repr=False)
class NearLandmarks(Uncached):
    """An observation's cell is its nearest landmark in an embedding, split by any barriers."""

    encoder: Mlp
    """From a row to its point in the embedding."""
    radius: float
    """A point that is further than this from every landmark becomes one."""
    blocks: tuple[Array, ...] = ()
    barriers: Barriers | None = None

    @property
    def count(self) -> int:
        return int(self._splits[1][-1, -1]) + 1

    def cells(self, rows: Array) -> Array:
        """(n,): the cell of each row."""
        (barriers, cells), nearest = self._splits, self.nearest(rows)
        nodes = np.zeros(len(rows), np.int64)
        for _ in range(barriers.depth):
            nodes = barriers.descend(rows, nearest, nodes)
        return cells[nearest, nodes - barriers.columns.shape[1]]

    def nearest(self, rows: Array, count: int = 1) -> Array:
        """The nearest landmark of each row, or with a larger `count` that many of them."""
        return self._tree.query(self.encoder(rows), count)[1]

    def grown(self, rows: Array) -> "NearLandmarks":
        """Add landmarks from `rows`, in order, until each row is within `radius` of one."""
        grown = self
        for start in range(0, len(rows), CHUNK):
            points = self.encoder(rows[start : start + CHUNK])
            if grown.blocks:
                distances, _ = grown._tree.query(points, distance_upper_bound=self.radius)
                points = points[np.isinf(distances)]
            if len(points):
                new = (*grown.blocks[len(self.blocks) :], _greedy_net(points, self.radius))
                grown = replace(self, blocks=(*self.blocks, np.concatenate(new)))
        return grown

    @cached_property
    def _tree(self) -> Any:
        return _tree_of(np.concatenate(self.blocks))

    @cached_property
    def _splits(self) -> tuple[Barriers, Array]:
        """The barriers of every landmark, and the cell of each of their leaves."""
        landmarks = sum(map(len, self.blocks))
        barriers = self.barriers or Barriers(np.zeros((0, 0), int), np.zeros((0, 0)))
        later = (0, landmarks - len(barriers.columns)), (0, 0)
        thresholds = np.pad(barriers.thresholds, later, constant_values=np.inf)
        reached = np.ones((landmarks, 2 * thresholds.shape[1] + 1), bool)
        for node, splits in enumerate(np.isfinite(thresholds.T)):
            reached[:, 2 * node + 1] = reached[:, node]
            reached[:, 2 * node + 2] = reached[:, node] & splits
        leaves = reached[:, thresholds.shape[1] :]
        cells = leaves.cumsum().reshape(leaves.shape) - 1
        return Barriers(np.pad(barriers.columns, later), thresholds), cells


Landmarks: TypeAlias = ExactLandmarks | NearLandmarks


def _hashes(rows: Array) -> Array:
    """A key for each row. The bytes of images are hashed eight at a time."""
    if rows.dtype == np.uint8:
        rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % 8)]).view(np.uint64)
    return hash_rows(rows)


def _tree_of(points: Array) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(points, balanced_tree=False)


def _greedy_net(points: Array, radius: float) -> Array:
    """Keep each point that is further than `radius` from all those kept before it."""
    tree, free = _tree_of(points), np.ones(len(points), bool)
    chosen = [0]
    while free[chosen[-1]]:
        free[tree.query_ball_point(points[chosen[-1]], radius)] = False
        chosen.append(int(free.argmax()))
    return points[chosen[:-1]]
