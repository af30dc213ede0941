"""Visits to landmarks among the achieved goals, and their map. See docs/guides/goals.md."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distcov.algorithms.goals.waypoints import GoalMap
from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.data.parts import Parts, sample_of
from distcov.models.landmarks.barriers import find_barriers
from distcov.models.landmarks.cells import NearLandmarks
from distcov.models.representation import Context, Representation
from distcov.networks import Mlp
from distcov.seeds import Seed
from distcov.spaces.goals import GoalColumns
from distcov.storable import storable

MIN_RADIUS = 0.5
"""In steps."""
STEPS_PER_LANDMARK, MIN_LANDMARKS, MAX_LANDMARKS = 200, 50, 1500
SMOOTHINGS = 2
"""Times that the counts are averaged with their neighbours', so that a rare cell is one of a rare
region, and not a sliver beside a wall."""
REFIT_GROWTH = 1.05
"""The map is fitted anew once the data has grown this much. Until then, a cell beside newly found
ground may straddle a wall, and explorers that take it for a way through are stuck at that wall."""
OUTLIERS = 1e-3
"""This fraction of the moves, the longest, has no say in the unit."""


@dataclass(frozen=True)
class GoalReward:
    """A reward for each cell of the achieved goals."""

    visits: "AchievedGoals"
    rewards: Array

    def __call__(self, transitions: Transitions) -> Array:
        return self.rewards[self.visits.cells(transitions.next_observations)]


@storable("achieved_goals")
@dataclass(frozen=True, eq=False)
class AchievedGoals(Representation):
    columns: GoalColumns
    map: GoalMap
    counts: Array
    """(cells,): the observations in each."""
    arrivals: Array
    """(landmarks,): how often an episode began near each, or came to it from another. Steps would
    make a place look rare for good if nothing can rest there."""
    fitted_steps: int
    """The steps that the run had taken when the landmarks were placed."""

    @classmethod
    def of(cls, context: Context, seed: Seed) -> "AchievedGoals":
        assert context.goals
        fitted = cls.fit(context.experience.datasets, context.goals, seed)
        return replace(fitted, fitted_steps=context.steps_taken())

    @classmethod
    def fit(cls, parts: Parts, columns: GoalColumns, seed: Seed) -> "AchievedGoals":
        """With the finest landmarks that the data affords, whose cells are split at walls."""
        steps = sum(map(len, parts()))
        sample = sample_of(parts, next(iter(parts())).spaces, steps, seed)
        here, there = (
            _achieved(rows, columns) for rows in (sample.observations, sample.next_observations)
        )
        unit = step_unit(there - here, columns)
        most = np.clip(steps / STEPS_PER_LANDMARK, MIN_LANDMARKS, MAX_LANDMARKS)
        encoder = Mlp((np.diag(1 / unit),), (np.zeros_like(unit),), ("linear",))
        radius = MIN_RADIUS
        while (net := NearLandmarks(encoder, radius).grown(there)).count > most:
            radius *= max(1.1, (net.count / most) ** (1 / len(unit)))
        moved = Transitions(here, sample.actions, there, sample.steps)[_moves(there - here, unit)]
        net = replace(net, barriers=find_barriers(net, moved) if len(moved) else None)
        none = np.zeros(0, np.int32)
        empty = GoalMap(unit, net, np.zeros((0, len(unit))), np.array([none, none]), none)
        return cls(columns, empty, np.zeros(0), np.zeros(0), steps).plus(parts())

    def plus(self, parts: Iterable[Dataset], context: Context | None = None) -> Self:
        net, counts = self.map.landmarks, self.counts
        sums, arrivals = self.map.points * counts[:, None], self.arrivals
        moves, crossings = [self.map.edges], [self.map.crossings]
        for part in parts:
            rows, first = part.frames()
            net = net.grown(goals := _achieved(rows, self.columns))
            cells, more = net.cells(goals), net.count - len(counts)
            counts = np.pad(counts, (0, more)) + np.bincount(cells, minlength=net.count)
            np.add.at(sums := np.pad(sums, [(0, more), (0, 0)]), cells, goals)
            crossed = np.flatnonzero(~first & (cells != np.roll(cells, 1)))
            moves.append(cells[[crossed - 1, crossed]])
            crossings.append(np.ones(len(crossed)))
            nearest, size = net.nearest(goals), sum(map(len, net.blocks))
            arrived = np.bincount(nearest[first | (nearest != np.roll(nearest, 1))], minlength=size)
            arrivals = np.pad(arrivals, (0, size - len(arrivals))) + arrived
        edges, places = np.unique(np.hstack(moves).astype(np.int32), axis=1, return_inverse=True)
        taken = np.bincount(places.ravel(), np.hstack(crossings)).astype(np.int32)
        points = (sums / np.maximum(counts, 1)[:, None]).astype(np.float32)
        grown = GoalMap(self.map.unit, net, points, np.ascontiguousarray(edges), taken)
        return replace(self, map=grown, counts=counts, arrivals=arrivals)

    def refitted(self, context: Context, seed: Seed, spent: float) -> Representation:
        is_crowded = len(self.arrivals) > 2 * MAX_LANDMARKS
        if spent < 1 and (is_crowded or context.steps_taken() > REFIT_GROWTH * self.fitted_steps):
            return self.of(context, seed)
        return self

    def reward(self, formula: Callable[[Array], Array]) -> GoalReward:
        arrivals = self.arrivals[self.map.landmarks.nearest(self.map.points)]
        here, there = np.hstack([self.map.edges, self.map.edges[::-1]])
        for _ in range(SMOOTHINGS):
            totals = arrivals + np.bincount(here, arrivals[there], len(arrivals))
            arrivals = totals / (1 + np.bincount(here, minlength=len(arrivals)))
        return GoalReward(self, formula(arrivals))

    def cells(self, rows: Array) -> Array:
        return self.map.landmarks.cells(_achieved(rows, self.columns))

    @property
    def figures(self) -> dict[str, int]:
        return {"landmarks": int(np.count_nonzero(self.counts))}


def step_unit(moves: Array, columns: GoalColumns) -> Array:
    """(goal size,): for each group of columns, the length of a brisk step.

    Half of the distance travelled is in longer steps. So steps that move nothing do not count.
    """
    unit, ends = [], np.cumsum([len(group) for group in columns.groups])
    for group in np.split(moves, ends[:-1], axis=1):
        lengths = np.sort(np.linalg.norm(group, axis=1))
        lengths = lengths[: len(lengths) - int(OUTLIERS * np.count_nonzero(lengths))]
        travelled = lengths.cumsum(dtype=np.float64)
        unit += [lengths[travelled.searchsorted(travelled[-1] / 2)] or 1] * group.shape[1]
    return np.array(unit, np.float32)


def _moves(moves: Array, unit: Array) -> Array:
    return np.linalg.norm(moves / unit, axis=1) > 0.1


def _achieved(rows: Array, columns: GoalColumns) -> Array:
    return rows.take(columns.achieved, axis=1).astype(np.float32)
