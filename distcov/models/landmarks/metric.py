"""The metric of landmarks, taken from the data so that it has no units and no setting."""

from typing import TypeVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.networks import Mlp
from distcov.spaces.outliers import outlying, tamed

RANK_TOLERANCE = 1e-9
"""Directions whose moves have less than this fraction of the largest variance are rounding."""
LEAST_MEMORY = 0.2
"""Directions with less autocorrelation than this, relative to the most, are dropped as noise."""
LEAST_CONTEXT_SPREAD = 2.0
"""In steps."""
MOST_COLUMNS = 256
"""Wider observations first pass through this many random projections."""
MOST_GLITCHES = 0.25

Steps = TypeVar("Steps", bound=Transitions)


def fit_encoder(data: Transitions) -> Mlp:
    """A linear embedding in which one step moves about 1 along each axis.

    It whitens the moves x′ − x, so any invertible linear map of the observations gives the same
    distances. Each slow feature (Wiskott and Sejnowski, 2002) is then weighed by its
    autocorrelation, which removes noise that is drawn anew at each step. A column that never moves
    within an episode, such as a goal, is left out: see `with_context`.
    """
    data = without_glitches(data)
    mean = data.observations.mean(axis=0, dtype=np.float64)
    rows, moves = data.observations - mean, data.next_observations - data.observations
    sizes = np.sqrt(np.square(moves, dtype=np.float64).mean(axis=0))
    if not sizes.any():
        return _linear(np.zeros((len(mean), 1)), mean)
    basis = np.eye(len(mean)) if len(mean) <= MOST_COLUMNS else _projections(len(mean))
    basis = basis / np.where(sizes > 0, sizes, np.inf)[:, None]

    variances, axes = principal_axes(moves @ basis)
    moving = variances > RANK_TOLERANCE * variances.max()
    basis = basis @ axes[:, moving] / np.sqrt(variances[moving])

    # With moves of variance 1, a feature of variance v has the autocorrelation 1 − 1 / 2v.
    variances, axes = principal_axes(rows @ basis)
    memory = 1 - 0.5 / np.maximum(variances, 0.5)
    memory = memory / memory.max() if memory.max() > LEAST_MEMORY else np.ones_like(memory)
    return _linear((basis @ axes * memory)[:, memory > LEAST_MEMORY], mean)


def without_glitches(data: Steps) -> Steps:
    """Without the transitions from or to an outlier, whatever the units of its column."""
    ends = data.observations, data.next_observations
    is_far = np.any([outlying(rows, 0).any(axis=1) for rows in (*ends, ends[1] - ends[0])], axis=0)
    return data[~is_far] if 0 < is_far.mean() < MOST_GLITCHES else data


def with_context(encoder: Mlp, rows: Array, axes: Array) -> Mlp:
    """`encoder` with the (columns, axes) `axes` added, each as wide as its own are."""
    rows = tamed(rows)
    spread = max(np.sqrt(encoder(rows).var(axis=0).mean()), LEAST_CONTEXT_SPREAD)
    axes = axes * spread / (rows @ axes).std(axis=0).clip(1e-30)
    return _linear(np.hstack([encoder.weights[0], axes]), rows.mean(axis=0, dtype=np.float64))


def principal_axes(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the second moment."""
    return np.linalg.eigh(rows.T @ rows / len(rows))


def _projections(columns: int) -> Array:
    return np.random.default_rng(0).standard_normal((columns, MOST_COLUMNS))


def _linear(weight: Array, mean: Array) -> Mlp:
    return Mlp((weight,), (-mean @ weight,), ("linear",))
