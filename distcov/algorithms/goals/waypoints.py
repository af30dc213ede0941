"""A map of the goals that were achieved, and the shortest paths through it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.models.landmarks.cells import NearLandmarks, Uncached
from distcov.storable import storable

REACH = 20
"""The greatest distance of a waypoint, in steps. Values carry little signal beyond 1 / (1 − γ)."""
MAX_STRETCH = 1.25
"""The path to a waypoint is at most this many times as long as a straight line."""
RARE_SHARE = 1 / 25
"""An edge with a share p of its cell's exits below this is (RARE_SHARE / p)² times as long. A cell
that straddles a wall has an edge that few attempts cross, so later paths avoid it."""


def steps_between(here: Array, there: Array, unit: Array) -> Array:
    """The straight distance between achieved goals, in steps of `unit`."""
    return np.sqrt(np.square((there - here) / unit).sum(axis=-1))


@storable("goal_map")
@dataclass(frozen=True, eq=False, repr=False)
class GoalMap(Uncached):
    """A graph whose nodes are the cells of landmarks, with an edge wherever a step crossed."""

    unit: Array
    """(goal size,): a typical one-step displacement of the achieved goal: the unit of distance."""
    landmarks: NearLandmarks
    points: Array
    """(cells, goal size): the mean of each cell's achieved goals."""
    edges: Array
    """(2, edges): from a cell, and to another."""
    crossings: Array
    """(edges,): how often each was taken."""

    def distance(self, here: Array, there: Array) -> Array:
        return steps_between(here, there, self.unit)

    def waypoints(self, here: Array, goals: Array, shift: Array | float = 0.0) -> Array:
        """What to aim at from each of `here`: its goal, if that is in reach or no path is known.

        Any other waypoint is moved by `shift`, in radii of the landmarks.
        """
        starts, ends = np.split(self.landmarks.cells(np.concatenate([here, goals])), 2)
        aims = np.array([self._aims(end)[start] for start, end in zip(starts, ends, strict=True)])
        between = self.points[aims] + np.float32(shift * self.landmarks.radius) * self.unit
        return np.where((aims == ends)[:, None], goals, between)

    def steps_from(self, cells: Array) -> Array:
        """(cells,): the shortest path length from any of `cells`, or inf if there is none."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._lengths, indices=cells, min_only=True)

    def steps_to(self, cells: Array) -> Array:
        """(cells,): the shortest path length to any of `cells`, or inf if there is none."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._lengths.T, indices=cells, min_only=True)

    def _aims(self, end: int) -> Array:
        """(cells,): the waypoint of each cell. It is the furthest cell on the shortest path to
        `end` that is within `REACH` and `MAX_STRETCH`."""
        from scipy.sparse.csgraph import dijkstra

        if end not in self._known_aims:
            left, following = dijkstra(self._lengths.T, indices=end, return_predecessors=True)
            left, following = np.nan_to_num(left, posinf=0), np.where(following < 0, end, following)
            aims = following
            while True:
                further = following[aims]
                way, line = left - left[further], self.distance(self.points, self.points[further])
                seen = (way <= REACH) & (way <= MAX_STRETCH * line)
                if not (seen & (further != aims)).any():
                    break
                aims = np.where(seen, further, aims)
            self._known_aims[end] = aims
        return self._known_aims[end]

    @cached_property
    def _known_aims(self) -> dict[int, Array]:
        return {}

    @cached_property
    def _lengths(self) -> Any:
        from scipy.sparse import csr_array

        shares = self.crossings / np.bincount(self.edges[0], self.crossings)[self.edges[0]]
        lengths = self.distance(*self.points[self.edges]) + 1e-6  # SciPy reads 0 as no edge
        lengths *= np.maximum(1, RARE_SHARE / shares) ** 2
        return csr_array((lengths, tuple(self.edges)), (len(self.points),) * 2)
