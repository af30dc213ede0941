"""Finding barriers: thresholds near a landmark that transitions do not cross.

A cell that straddles a thin wall makes the model believe that the wall can be passed, and a planner
then sends the agent into it. Splitting the cell at the wall removes that false shortcut.
"""

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.models.landmarks.cells import Barriers, NearLandmarks

MAX_COLUMNS = 16
"""Wider observations are not searched for barriers."""
DEPTH = 3
"""Each side of a barrier is searched again, since walls meet in corners and junctions."""
MIN_TRANSITIONS = 20
MAX_CROSSING_RATIO = 0.6
"""A barrier is crossed less than this fraction as often as some threshold on either side of it."""


def find_barriers(landmarks: NearLandmarks, data: Transitions) -> Barriers | None:
    """Split each landmark's cell where the fewest transitions cross, and then each side again.

    A transition counts for the two landmarks nearest its start, so that a sliver of a cell beyond a
    wall is found from its neighbours' data.
    """
    count, nodes = sum(map(len, landmarks.blocks)), 2**DEPTH - 1
    if data.observations.shape[1] > MAX_COLUMNS or count < 2:
        return None
    barriers = Barriers(np.zeros((count, nodes), np.uint8), np.full((count, nodes), np.inf))
    owners = landmarks.nearest(data.observations, 2).ravel()
    # A column that never moves, such as a goal, is never crossed either, but has no wall.
    is_fixed = (data.observations == data.next_observations).all(axis=0)
    entries, nodes_reached = np.arange(len(owners)), np.zeros(len(owners), np.int64)
    for _ in range(DEPTH):
        groups, inverse, sizes = np.unique(
            owners * nodes + nodes_reached, return_inverse=True, return_counts=True
        )
        starts, ends = data.observations[entries // 2], data.next_observations[entries // 2]
        found = [
            _deepest_dips(*column, inverse, entries % 2 == 0)
            for column in zip(starts.T.astype(np.float64), ends.T, strict=True)
        ]
        depths, thresholds = np.array(found).swapaxes(0, 1)
        depths[is_fixed] = 1
        best = depths.argmin(axis=0)
        splits = (depths.min(axis=0) < MAX_CROSSING_RATIO) & (sizes >= MIN_TRANSITIONS)
        barriers.columns.put(groups[splits], best[splits])
        barriers.thresholds.put(groups[splits], thresholds[best, np.arange(len(best))][splits])
        if not (kept := splits[inverse]).any():
            break
        nodes_reached = barriers.descend(starts, owners, nodes_reached)[kept]
        entries, owners = entries[kept], owners[kept]
    return barriers


def _deepest_dips(starts: Array, ends: Array, groups: Array, inside: Array) -> tuple[Array, Array]:
    """For each group of transitions, the deepest dip along one column: its depth and threshold.

    With c(t) the transitions that cross t, the depth is (c(t) + 1) / (min(L, R) + 1), where L and R
    are the maxima of c on either side of t. Lower is deeper. The threshold lies among the starts
    that are `inside` the group's own cell.
    """
    # Sweep along the column, group after group. A transition opens at its lower end.
    values = np.concatenate([np.minimum(starts, ends), np.maximum(starts, ends)])
    owners, count = np.tile(groups, 2), groups.max() + 1
    order = np.lexsort((values, owners))
    values, owners = values[order], owners[order]
    crossing = np.where(order < len(starts), 1, -1).cumsum()

    offsets = owners * len(order)  # keeps each running maximum within its group
    before = np.maximum.accumulate(crossing + offsets) - offsets
    after = np.maximum.accumulate((crossing - offsets)[::-1])[::-1] + offsets
    depths = (crossing + 1) / (np.minimum(before, after) + 1)
    # Steps that slide along a wall leave deep dips beside it, which would use up the tree's levels.
    # So a dip that nothing crosses comes before any other.
    depths[(crossing == 0) & (depths < MAX_CROSSING_RATIO)] -= 1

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
