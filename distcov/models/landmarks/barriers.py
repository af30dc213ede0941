"""Finding barriers: thresholds near a landmark that transitions do not cross.

A cell that straddles a thin wall makes the model believe that the wall can be passed, and a planner
then sends the agent into it. Splitting the cell at the wall removes that false shortcut.
"""

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.models.landmarks.cells import Barriers, NearLandmarks

MOST_COLUMNS = 16
"""Wider observations are not searched for barriers."""
DEPTH = 3
"""Each side of a barrier is searched again, since walls meet in corners and junctions."""
LEAST_TRANSITIONS = 20
DIP = 0.6
"""A barrier is crossed less than this fraction as often as some threshold on either side of it."""


def find_barriers(landmarks: NearLandmarks, data: Transitions) -> Barriers | None:
    """Split each landmark's cell at the deepest dip in the traffic near it, and then each side.

    A transition counts for the two landmarks nearest its start, so that a sliver of a cell beyond a
    wall is found from its neighbours' data.
    """
    count, nodes = sum(map(len, landmarks.blocks)), 2**DEPTH - 1
    if data.observations.shape[1] > MOST_COLUMNS or count < 2:
        return None
    barriers = Barriers(np.zeros((count, nodes), np.uint8), np.full((count, nodes), np.inf))
    owners = landmarks.nearest(data.observations, 2).ravel()
    # No transition crosses any value of a goal, and yet that is no wall.
    is_fixed = (data.observations == data.next_observations).all(axis=0)
    entries, places = np.arange(len(owners)), np.zeros(len(owners), np.int64)
    for _ in range(DEPTH):
        groups, inverse, sizes = np.unique(
            owners * nodes + places, return_inverse=True, return_counts=True
        )
        starts, ends = data.observations[entries // 2], data.next_observations[entries // 2]
        found = [
            _deepest_dips(*column, inverse, entries % 2 == 0)
            for column in zip(starts.T.astype(np.float64), ends.T, strict=True)
        ]
        depths, thresholds = np.array(found).swapaxes(0, 1)
        depths[is_fixed] = 1
        best, splits = (
            depths.argmin(axis=0),
            (depths.min(axis=0) < DIP) & (sizes >= LEAST_TRANSITIONS),
        )
        barriers.columns.put(groups[splits], best[splits])
        barriers.thresholds.put(groups[splits], thresholds[best, np.arange(len(best))][splits])
        if not (kept := splits[inverse]).any():
            break
        places = barriers.descend(starts, owners, places)[kept]
        entries, owners = entries[kept], owners[kept]
    return barriers


def _deepest_dips(starts: Array, ends: Array, groups: Array, inside: Array) -> tuple[Array, Array]:
    """For each group of transitions and one column: the depth of the deepest dip, and its place.

    That threshold lies among the starts that are `inside` the group's own cell.
    """
    # Sweep along the column, group after group. A transition opens at its lower end.
    values = np.concatenate([np.minimum(starts, ends), np.maximum(starts, ends)])
    owners, count = np.tile(groups, 2), groups.max() + 1
    order = np.lexsort((values, owners))
    values, owners = values[order], owners[order]
    crossing = np.where(order < len(starts), 1, -1).cumsum()

    apart = owners * len(order)  # keeps each running maximum within its group
    before = np.maximum.accumulate(crossing + apart) - apart
    after = np.maximum.accumulate((crossing - apart)[::-1])[::-1] + apart
    depths = (crossing + 1) / (np.minimum(before, after) + 1)
    # Steps that slide along a wall leave deep dips beside it, which would use up the tree's levels.
    # So a dip that nothing crosses comes before any other.
    depths[(crossing == 0) & (depths < DIP)] -= 1

    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, groups[inside], starts[inside])
    np.maximum.at(high, groups[inside], starts[inside])
    following = np.roll(values, -1)
    middles = (values + following) / 2
    depths[(following <= values) | (middles <= low[owners]) | (middles >= high[owners])] = 1

    deepest, thresholds = np.ones(count), np.zeros(count)
    np.minimum.at(deepest, owners, depths)
    chosen = np.flatnonzero(depths == deepest[owners])
    thresholds[owners[chosen]] = middles[chosen]
    return deepest, thresholds
