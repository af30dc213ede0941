"""Choosing points that are far from one another."""

import numpy as np

from distcov.arrays import Array

ROUNDING = 1e-5
"""Points are the same if they are closer than this, relative to the largest coordinate."""


def farthest_points(points: Array, count: int, priority: Array | None = None) -> list[int]:
    """The indices of up to `count` distinct points, each the farthest from those before it.

    Every point ends up at least as near to a chosen one as the chosen are to each other (Gonzalez,
    1985). So the choice follows the sample's support, and not its density. With `priority`, the
    point of highest priority comes first, and distances are multiplied by it.
    """
    columns, same = np.ascontiguousarray(points.T), np.square(ROUNDING * np.abs(points).max())
    # Where the priority is zero, distance decides.
    weights = 1 if priority is None else np.square(priority + 1e-6 * (priority.max() or 1))
    chosen, gaps = [int(np.argmax(weights))], np.inf
    while len(chosen) < count:
        offsets = columns - columns[:, chosen[-1], None]
        gaps = np.minimum(gaps, np.einsum("dn,dn->n", offsets, offsets))
        if np.max(gaps) <= same:
            break
        chosen.append(int(np.argmax(gaps * weights)))
    return chosen
