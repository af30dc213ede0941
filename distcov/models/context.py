"""Context: whatever is fixed within an episode and differs between episodes, such as a goal."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.landmarks.metric import (
    MOST_COLUMNS,
    RANK_TOLERANCE,
    principal_axes,
    without_glitches,
)
from distcov.seeds import Seed
from distcov.spaces.outliers import outlying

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
    rows, arrivals = data.observations, data.next_observations
    fixed = ((rows == arrivals) | outlying(rows, 0) | outlying(arrivals, 0)).all(axis=0)
    return np.flatnonzero(fixed & (rows != rows[:1]).any(axis=0))


def context_axes(data: Dataset) -> Array:
    """(columns, axes): each column that is context, and then each such sum of the others.

    A position plus the way from it to a goal is one.
    """
    data = without_glitches(data)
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
    data, episodes = _sample(parts, steps, seed)
    if (axes := context_axes(data)).size:
        here, matters = encoder(data.observations), []
        moves = encoder(data.next_observations) - here
        outcomes = np.column_stack([data.rewards, data.terminated, moves])
        neighbours = _Neighbours(here, data, episodes)
        for values in (data.observations @ axes).T:
            alike, unlike = neighbours.differences(values[:, None], outcomes)
            error = (unlike - alike).std(axis=0) / np.sqrt(len(alike))
            least = np.maximum(SIGNIFICANT * error, LEAST_SHARE * unlike.mean(axis=0))
            matters.append(((unlike - alike).mean(axis=0) > least).any())
        axes = axes[:, matters]
    values = data.observations @ axes
    levels = (values - values.mean(axis=0)) / values.std(axis=0)
    return Context(axes, len(np.unique(levels.round(1), axis=0)))


def share_left_out(
    parts: Iterable[Dataset], encoder: Callable[[Array], Array], steps: int, seed: Seed
) -> float:
    """About the share of the rewards' variance that rows explain, and `encoder`'s points do not.

    This is for a learned embedding, in which no axis is exactly fixed.
    """
    data, episodes = _sample(parts, steps, seed)
    neighbours = _Neighbours(encoder(data.observations), data, episodes)
    alike, unlike = neighbours.differences(data.observations, data.rewards)
    return float((unlike - alike).mean() / (4 * data.rewards.var() or 1))


def _sample(parts: Iterable[Dataset], steps: int, seed: Seed) -> tuple[Dataset, Array]:
    """Transitions, and a number for the episode of each."""
    rng, kept, episodes = seed.rng(), [], [np.zeros(0, np.int64)]
    for part in parts:
        chosen = rng.random(len(part)) < ROWS / steps
        kept.append(part[chosen].without_mask())
        episodes.append(part.begins.cumsum()[chosen] + len(episodes) * steps)
    return Dataset.join(kept), np.hstack(episodes)


class _Neighbours:
    """For each transition, those of other episodes that are nearest in their point and action."""

    def __init__(self, points: Array, data: Dataset, episodes: Array) -> None:
        from scipy.spatial import cKDTree

        points = np.hstack([points, ACTION_STEPS * data.spaces.actions.features(data.actions)])
        count = min(NEIGHBOURS + 1, len(points))
        self._near = cKDTree(points).query(points, count)[1].reshape(len(points), count)
        self._others = episodes[self._near] != episodes[:, None]

    def differences(self, context: Array, outcomes: Array) -> tuple[Array, Array]:
        """The squared differences to the outcomes of the most alike in `context`, and the least.

        If the context matters, the first are smaller. This assumes no form of the dependence: a
        distance to a goal is not even correlated with the goal.
        """
        near, others, rows = self._near, self._others, np.arange(len(outcomes))
        apart = np.square(context[near] - context[:, None]).sum(axis=2)
        picks = np.where(others, apart, np.inf).argmin(1), np.where(others, apart, -1).argmax(1)
        alike, unlike = (np.square(outcomes[near[rows, pick]] - outcomes) for pick in picks)
        return alike, unlike
