"""Context: whatever is fixed within an episode and differs between episodes, such as a goal."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.landmarks.metric import (
    MAX_COLUMNS,
    RANK_TOLERANCE,
    principal_axes,
    without_outliers,
)
from distcov.seeds import Seed
from distcov.spaces.outliers import outlying

SAMPLE_ROWS, NEIGHBOURS = 20_000, 16
ACTION_SCALE = 3
"""In the neighbour search, a unit of the action's features is this many steps long."""
MIN_SPREAD = 0.01
"""In steps. A linear combination that varies less between episodes is a rounded constant."""
MIN_STANDARD_ERRORS = 4
"""An axis matters only if its effect on outcomes is this significant."""
MIN_SHARE = 0.1
"""It must also explain this share of the squared difference between neighbours' outcomes."""


class ContextAxes(NamedTuple):
    axes: Array
    """(columns, axes)"""
    values: int
    """The approximate number of distinct contexts in the data."""


def context_columns(data: Dataset) -> Array:
    """The columns that no transition changes, apart from outliers, but that are not constant."""
    rows, arrivals = data.observations, data.next_observations
    fixed = ((rows == arrivals) | outlying(rows, 0) | outlying(arrivals, 0)).all(axis=0)
    return np.flatnonzero(fixed & (rows != rows[:1]).any(axis=0))


def context_axes(data: Dataset) -> Array:
    """(columns, axes): the context columns, then linear combinations that are context.

    An example of the latter is a position plus the vector from it to the goal.
    """
    data = without_outliers(data)
    rows, size = data.observations.astype(np.float64), data.observations.shape[1]
    moves, fixed = data.next_observations - rows, np.eye(size)[:, context_columns(data)]
    lengths = np.linalg.norm(moves, axis=0) / np.sqrt(len(moves))
    if not 1 < np.count_nonzero(lengths) <= min(MAX_COLUMNS, len(moves) / 4):
        return fixed
    basis = np.eye(size)[:, lengths > 0] / lengths[lengths > 0]
    variances, axes = principal_axes(moves @ basis)
    basis = basis @ axes[:, variances <= RANK_TOLERANCE * variances.max()]
    variances, axes = principal_axes((rows - rows.mean(axis=0)) @ basis)
    return np.hstack([fixed, basis @ axes[:, variances > MIN_SPREAD**2]])


def needed_context(
    parts: Iterable[Dataset], encoder: Callable[[Array], Array], steps: int, seed: Seed
) -> ContextAxes:
    """The context that rewards, terminations or moves in `encoder`'s embedding depend on."""
    data, episodes = _sample(parts, steps, seed)
    if (axes := context_axes(data)).size:
        here, matters = encoder(data.observations), []
        moves = encoder(data.next_observations) - here
        outcomes = np.column_stack([data.rewards, data.terminated, moves])
        neighbours = _Neighbours(here, data, episodes)
        for values in (data.observations @ axes).T:
            alike, unlike = neighbours.differences(values[:, None], outcomes)
            error = (unlike - alike).std(axis=0) / np.sqrt(len(alike))
            least = np.maximum(MIN_STANDARD_ERRORS * error, MIN_SHARE * unlike.mean(axis=0))
            matters.append(((unlike - alike).mean(axis=0) > least).any())
        axes = axes[:, matters]
    values = data.observations @ axes
    levels = (values - values.mean(axis=0)) / values.std(axis=0)
    return ContextAxes(axes, len(np.unique(levels.round(1), axis=0)))


def share_left_out(
    parts: Iterable[Dataset], encoder: Callable[[Array], Array], steps: int, seed: Seed
) -> float:
    """The approximate share of reward variance that rows explain and their embedding does not.

    This is for a learned embedding, in which no axis is exactly fixed.
    """
    data, episodes = _sample(parts, steps, seed)
    neighbours = _Neighbours(encoder(data.observations), data, episodes)
    alike, unlike = neighbours.differences(data.observations, data.rewards)
    return float((unlike - alike).mean() / (4 * data.rewards.var() or 1))


def _sample(parts: Iterable[Dataset], steps: int, seed: Seed) -> tuple[Dataset, Array]:
    """A uniform sample of transitions, and the episode of each."""
    rng, kept, episodes = seed.rng(), [], [np.zeros(0, np.int64)]
    for part in parts:
        chosen = rng.random(len(part)) < SAMPLE_ROWS / steps
        kept.append(part[chosen].without_mask())
        episodes.append(part.begins.cumsum()[chosen] + len(episodes) * steps)
    return Dataset.join(kept), np.hstack(episodes)


class _Neighbours:
    """For each transition, its nearest neighbours in (embedding, action) from other episodes."""

    def __init__(self, points: Array, data: Dataset, episodes: Array) -> None:
        from scipy.spatial import cKDTree

        points = np.hstack([points, ACTION_SCALE * data.spaces.actions.features(data.actions)])
        count = min(NEIGHBOURS + 1, len(points))
        self._near = cKDTree(points).query(points, count)[1].reshape(len(points), count)
        self._others = episodes[self._near] != episodes[:, None]

    def differences(self, context: Array, outcomes: Array) -> tuple[Array, Array]:
        """Squared differences in `outcomes` to the neighbours nearest and farthest in `context`.

        If the context matters, the first are smaller. This assumes no form of the dependence: a
        distance to a goal is not even correlated with the goal.
        """
        near, others, rows = self._near, self._others, np.arange(len(outcomes))
        apart = np.square(context[near] - context[:, None]).sum(axis=2)
        picks = np.where(others, apart, np.inf).argmin(1), np.where(others, apart, -1).argmax(1)
        alike, unlike = (np.square(outcomes[near[rows, pick]] - outcomes) for pick in picks)
        return alike, unlike
