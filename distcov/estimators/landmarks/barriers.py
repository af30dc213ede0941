"""Finding barriers: thresholds near a landmark that transitions do not cross.

A cell that straddles a thin wall makes the model believe that the wall can be passed, and a planner
then sends the agent into it. Splitting the cell at the wall removes that false shortcut.
"""

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.policies.landmarks import Barriers, NearLandmarks

MOST_COLUMNS = 16
"""Wider observations are not searched for barriers."""
MOST_BARRIERS = 2
"""For each landmark: enough for a corner."""
LEAST_TRANSITIONS = 20
DIP = 0.5
"""A barrier is crossed less than this fraction as often as some threshold on either side of it."""


def find_barriers(landmarks: NearLandmarks, data: Transitions) -> Barriers | None:
    """The deepest dips in the traffic near each landmark, at most one for each column."""
    count, columns = sum(map(len, landmarks.blocks)), data.observations.shape[1]
    if columns > MOST_COLUMNS or count < 2:
        return None
    near = landmarks.nearest(data.observations, 2)
    found = [
        _deepest_dips(starts, ends, near, count)
        for starts, ends in zip(data.observations.T, data.next_observations.T, strict=True)
    ]
    depths, thresholds = np.array(found).transpose(1, 2, 0)
    depths[np.bincount(near.ravel(), minlength=count) < LEAST_TRANSITIONS] = 1
    best = depths.argsort(axis=1, kind="stable")[:, :MOST_BARRIERS]
    return Barriers(best, np.take_along_axis(np.where(depths < DIP, thresholds, np.inf), best, 1))


def _deepest_dips(starts: Array, ends: Array, near: Array, count: int) -> tuple[Array, Array]:
    """For each landmark and one column: the depth of the deepest dip, and its threshold.

    A transition counts for the two landmarks `near` its start, so that a sliver of a cell beyond a
    wall is found from its neighbours' data. The threshold lies within the landmark's own cell.
    """
    # Sweep along the column, landmark after landmark. A transition opens at its lower end.
    bounds = np.concatenate([np.minimum(starts, ends), np.maximum(starts, ends)])
    values, owners = bounds.repeat(2).astype(np.float64), np.tile(near.ravel(), 2)
    order = np.lexsort((values, owners))
    values, owners = values[order], owners[order]
    crossing = np.where(order < len(order) // 2, 1, -1).cumsum()

    apart = owners * len(order)  # keeps each running maximum within its landmark
    before = np.maximum.accumulate(crossing + apart) - apart
    after = np.maximum.accumulate((crossing - apart)[::-1])[::-1] + apart
    depths = (crossing + 1) / (np.minimum(before, after) + 1)

    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, near[:, 0], starts.astype(np.float64))
    np.maximum.at(high, near[:, 0], starts.astype(np.float64))
    following = np.roll(values, -1)
    middles = (values + following) / 2
    depths[(following <= values) | (middles <= low[owners]) | (middles >= high[owners])] = 1

    deepest, thresholds = np.ones(count), np.zeros(count)
    np.minimum.at(deepest, owners, depths)
    chosen = np.flatnonzero(depths == deepest[owners])
    thresholds[owners[chosen]] = middles[chosen]
    return deepest, thresholds
