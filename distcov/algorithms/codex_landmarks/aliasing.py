"""Splitting an aliased cell, which holds places that only look alike, into its hidden states.

The two sides of a thin wall give nearly the same picture. In their shared cell the table predicts a
way through the wall, although each episode leaves on the side where it entered. So a visit's past
is correlated with its future, which it is not in a Markov state (McCallum, 1995).
"""

from dataclasses import replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.landmarks.cells import NearLandmarks
from distcov.models.landmarks.placement import frames

WINDOW = 3
"""A visit's past is the mean of this many points before it, and its future of as many after."""
MIN_CORRELATION, MIN_VISITS = 0.5, 8
DEPTH = 3
"""Each side is searched again, since walls meet in corners and junctions."""


def in_hidden_states(data: Dataset, landmarks: NearLandmarks) -> Dataset:
    """`data`, with each observation replaced by the index of its hidden state, in every column.

    The states of cell c are numbered from c × 2^`DEPTH`. An action mask stays as it is.
    """
    space, first, rows = data.spaces.observations, data.begins, frames(data)
    arrivals = np.arange(first.sum(), len(rows))
    departures = np.where(first, first.cumsum() - 1, arrivals - 1)
    bare = space.strip(rows)
    points, states = landmarks.encoder(bare), landmarks.cells(bare)
    past, future = (
        _window_means(points, arrivals, departures),
        _window_means(points, departures, arrivals),
    )
    for _ in range(DEPTH):
        order, states = states.argsort(kind="stable"), 2 * states
        for visits in np.split(order, np.flatnonzero(np.diff(states[order])) + 1):
            states[visits] += _split_visits(past[visits], future[visits])
    rows[:, space.counted] = states[:, None]
    return replace(data, observations=rows[departures], next_observations=rows[arrivals])


def _window_means(points: Array, sources: Array, targets: Array) -> Array:
    """For each point, the mean of the next `WINDOW` along the links `sources` → `targets`."""
    links, total = np.arange(len(points)), np.zeros_like(points)
    links[sources] = targets
    for _ in range(WINDOW):
        total += (points := points[links])
    return total / WINDOW


def _split_visits(past: Array, future: Array) -> Array:
    """Label each visit 0 or 1, along the direction in which past and future covary the most.

    All labels are 0 unless the correlation along it is above `MIN_CORRELATION`.
    """
    if len(past) < MIN_VISITS:
        return np.zeros(len(past), np.int64)
    past, future = past - past.mean(axis=0), future - future.mean(axis=0)
    covariance = past.T @ future
    direction = np.linalg.eigh(covariance + covariance.T)[1][:, -1]
    before, after = past @ direction, future @ direction
    if 2 * before @ after <= MIN_CORRELATION * (before @ before + after @ after):
        return np.zeros(len(past), np.int64)
    return _two_means(before + after)


def _two_means(values: Array) -> Array:
    """Label centred values 0 or 1, by the threshold of Otsu (1979)."""
    ranked, below = np.sort(values), np.arange(1, len(values))
    between = ranked.cumsum()[:-1] ** 2 / (below * below[::-1])
    return (values > ranked[between.argmax()]).astype(np.int64)
