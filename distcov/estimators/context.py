"""Context: whatever is fixed within an episode and differs between episodes, such as a goal."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.estimators.landmarks.metric import MOST_COLUMNS, RANK_TOLERANCE, principal_axes
from distcov.seeds import Seed

ROWS, NEIGHBOURS = 20_000, 16
ACTION_STEPS = 3
"""Among neighbours, a unit of the action counts like this many steps."""
LEAST_SPREAD = 0.01
"""In steps. A sum of columns that varies less between episodes is a constant, and rounding."""
SIGNIFICANT = 4
"""In standard errors."""
LEAST_SHARE = 0.1
"""Of the squared difference between neighbours' outcomes, which a column must account for."""


class Context(NamedTuple):
    axes: Array
    """(columns, axes)"""
    values: int
    """About how many different ones the data has."""


def context_columns(data: Dataset) -> Array:
    rows = data.observations
    fixed = (rows == data.next_observations).all(axis=0)
    return np.flatnonzero(fixed & (rows != rows[:1]).any(axis=0))


def context_axes(data: Dataset) -> Array:
    """(columns, axes): each column that is context, and then each such sum of the others.

    A position plus the way from it to a goal is one.
    """
    rows, size = data.observations.astype(np.float64), data.observations.shape[1]
    moves, fixed = data.next_observations - rows, np.eye(size)[:, context_columns(data)]
    lengths = np.linalg.norm(moves, axis=0) / np.sqrt(len(moves))
    if not 1 < np.count_nonzero(lengths) <= min(MOST_COLUMNS, len(moves) / 4):
        return fixed
    basis = np.eye(size)[:, lengths > 0] / lengths[lengths > 0]
    variances, axes = principal_axes(moves @ basis)
    basis = basis @ axes[:, variances <= RANK_TOLERANCE * variances.max()]
    variances, axes = principal_axes((rows - rows.mean(axis=0)) @ basis)
    return np.hstack([fixed, basis @ axes[:, variances > LEAST_SPREAD**2]])


def needed_context(
    parts: Iterable[Dataset], encoder: Callable[[Array], Array], steps: int, seed: Seed
) -> Context:
    """The context that the rewards, the endings or the moves of `encoder`'s points depend on."""
    rng, kept, episodes = seed.rng(), [], [np.zeros(0, np.int64)]
    for part in parts:
        chosen = rng.random(len(part)) < ROWS / steps
        kept.append(part[chosen].without_mask())
        episodes.append(part.begins.cumsum()[chosen] + len(episodes) * steps)
    data = Dataset.join(kept)
    if (axes := context_axes(data)).size:
        here, actions = encoder(data.observations), data.spaces.actions.features(data.actions)
        moves = encoder(data.next_observations) - here
        outcomes = np.column_stack([data.rewards, data.terminated, moves])
        points = np.hstack([here, ACTION_STEPS * actions])
        axes = axes[:, matters(data.observations @ axes, points, outcomes, np.hstack(episodes))]
    values = data.observations @ axes
    levels = (values - values.mean(axis=0)) / values.std(axis=0)
    return Context(axes, len(np.unique(levels.round(1), axis=0)))


def matters(context: Array, points: Array, outcomes: Array, episodes: Array) -> Array:
    """(columns,): whether any column of `outcomes` depends on each of `context`, given `points`.

    Each row is compared with two of its nearest neighbours from other episodes: the most alike in
    that column, and the least. If the column matters, the first has the nearer outcome. This
    assumes no form of the dependence: a distance to a goal is not even correlated with the goal.
    """
    from scipy.spatial import cKDTree

    count = min(NEIGHBOURS + 1, len(points))
    near = cKDTree(points).query(points, count)[1].reshape(len(points), count)
    others = episodes[near] != episodes[:, None]
    rows = np.flatnonzero(others.sum(axis=1) >= 2)
    if not len(rows):
        return np.zeros(context.shape[1], bool)
    near, others, found = near[rows], others[rows], []
    for column in context.T:
        apart = np.abs(column[near] - column[rows, None])
        picks = np.where(others, apart, np.inf).argmin(1), np.where(others, apart, -1).argmax(1)
        alike, unlike = (
            np.square(outcomes[near[np.arange(len(rows)), pick]] - outcomes[rows]) for pick in picks
        )
        gains = unlike - alike
        error = gains.std(axis=0) / np.sqrt(len(rows))
        least = np.maximum(SIGNIFICANT * error, LEAST_SHARE * unlike.mean(axis=0))
        found.append((gains.mean(axis=0) > least).any())
    return np.array(found, bool)
