"""A two-dimensional layout of episodes that follows shortest paths, as Isomap does.

An embedding of images is good for short distances alone. Its principal components would put far
rooms on top of one another.
"""

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from distcov.arrays import Array
from distcov.models.spread import farthest_points

MAX_LANDMARKS, POINTS_PER_LANDMARK = 300, 8
ITERATIONS = 60
CHUNK = 4096


def unfolded(points: Array, steps: Array) -> Array:
    """(n, 2) positions for the `points` of consecutive episodes. `steps` has each point's step."""
    count = min(MAX_LANDMARKS, 1 + len(points) // POINTS_PER_LANDMARK)
    sample = points[:: 1 + len(points) // (20 * MAX_LANDMARKS)]
    landmarks = sample[farthest_points(sample, count)]
    if len(landmarks) == 1:
        return np.zeros((len(points), 2))
    chunks = np.array_split(points, 1 + len(points) // CHUNK)
    cells = np.concatenate([cdist(chunk, landmarks).argmin(axis=1) for chunk in chunks])

    joined = np.eye(len(landmarks), dtype=bool)
    moves = np.flatnonzero(steps[1:] > 0)
    joined[cells[moves], cells[moves + 1]] = joined[cells[moves + 1], cells[moves]] = True
    distances = shortest_path(cdist(landmarks, landmarks) * joined)
    apart = np.isinf(distances)  # episodes with different starts need never meet
    distances[apart] = distances[~apart].max() or 1
    places = _layout(distances)

    # A point lies between its landmark and the nearest of those that are a step from it.
    plane = []
    for chunk, own in zip(chunks, np.array_split(cells, len(chunks)), strict=True):
        lengths = cdist(chunk, landmarks) + 1e-12
        weights = joined[own] * (lengths.min(axis=1, keepdims=True) / lengths) ** 4
        plane.append(weights @ places / weights.sum(axis=1, keepdims=True))
    return np.concatenate(plane)


def _layout(distances: Array) -> Array:
    """Places x that minimise Σᵢⱼ (‖xᵢ − xⱼ‖ / distancesᵢⱼ − 1)², by stress majorisation."""
    squares = distances**2
    centered = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    variances, axes = np.linalg.eigh(-centered / 2)  # classical scaling gives the start
    places = axes[:, :-3:-1] * np.sqrt(variances[:-3:-1].clip(0))

    weights = 1 / np.where(squares > 0, squares, np.inf)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(ITERATIONS):
        lengths = cdist(places, places)
        pulls = weights * distances / np.where(lengths > 0, lengths, np.inf)
        places = inverse @ (pulls.sum(axis=1, keepdims=True) * places - pulls @ places)
    return places
