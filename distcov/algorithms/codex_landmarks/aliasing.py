"""Finding the hidden states of a cell that holds places which only look alike.

The two sides of a thin wall give nearly the same picture. Their cell makes the table believe in a
way through, since what enters it on one side may leave it on the other. The episodes know better:
each leaves on the side that it came from. In a Markov state, by contrast, the past says nothing
about the future (McCallum, 1995).
"""

from dataclasses import replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.landmarks.cells import NearLandmarks
from distcov.models.landmarks.placement import frames

CONTEXT = 3
"""A visit's past is the mean of this many points before it, and its future of as many after."""
LEAST_CORRELATION, LEAST_VISITS = 0.5, 8
DEPTH = 3
"""Each side is searched again, since walls meet in corners and junctions."""


def in_hidden_states(data: Dataset, landmarks: NearLandmarks) -> Dataset:
    """`data`, with the number of its hidden state in each column of an observation.

    The states of cell c have the numbers from c × 2^`DEPTH`. An action mask stays as it is.
    """
    space, first, rows = data.spaces.observations, data.begins, frames(data)
    arrivals = np.arange(first.sum(), len(rows))
    departures = np.where(first, first.cumsum() - 1, arrivals - 1)
    bare = space.strip(rows)
    points, states = landmarks.encoder(bare), landmarks.cells(bare)
    past, future = _context(points, arrivals, departures), _context(points, departures, arrivals)
    for _ in range(DEPTH):
        order, states = states.argsort(kind="stable"), 2 * states
        for visits in np.split(order, np.flatnonzero(np.diff(states[order])) + 1):
            states[visits] += _sides(past[visits], future[visits])
    rows[:, space.counted] = states[:, None]
    return replace(data, observations=rows[departures], next_observations=rows[arrivals])


def _context(points: Array, sources: Array, targets: Array) -> Array:
    """The mean of the points that follow each, along the links from `sources` to `targets`."""
    links, total = np.arange(len(points)), np.zeros_like(points)
    links[sources] = targets
    for _ in range(CONTEXT):
        total += (points := points[links])
    return total / CONTEXT


def _sides(past: Array, future: Array) -> Array:
    """0 or 1 for each visit, along the direction in which past and future covary the most.

    All are 0 unless the two are correlated there.
    """
    if len(past) < LEAST_VISITS:
        return np.zeros(len(past), np.int64)
    past, future = past - past.mean(axis=0), future - future.mean(axis=0)
    covariance = past.T @ future
    direction = np.linalg.eigh(covariance + covariance.T)[1][:, -1]
    came, went = past @ direction, future @ direction
    if 2 * came @ went <= LEAST_CORRELATION * (came @ came + went @ went):
        return np.zeros(len(past), np.int64)
    return _two_means(came + went)


def _two_means(values: Array) -> Array:
    """The clusters of values whose mean is 0, by the threshold of Otsu (1979)."""
    ranked, below = np.sort(values), np.arange(1, len(values))
    between = ranked.cumsum()[:-1] ** 2 / (below * below[::-1])
    return (values > ranked[between.argmax()]).astype(np.int64)
