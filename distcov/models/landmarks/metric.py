"""The metric of landmarks, taken from the data so that it has no units and no setting."""

from typing import TypeVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.networks import Mlp
from distcov.spaces.outliers import clip_outliers, outlying

RANK_TOLERANCE = 1e-9
"""Directions whose moves have less than this fraction of the largest variance are rounding."""
MIN_AUTOCORRELATION = 0.2
"""Directions with less autocorrelation than this, relative to the most, are dropped as noise."""
MIN_CONTEXT_SPREAD = 2.0
"""The least standard deviation that a context axis is scaled to, in steps."""
MAX_COLUMNS = 256
"""Wider observations first pass through this many random projections."""
MAX_OUTLIER_SHARE = 0.25
"""If more of the transitions than this touch an outlier, none is dropped."""

Data = TypeVar("Data", bound=Transitions)


def fit_encoder(data: Transitions) -> Mlp:
    """A linear embedding in which one step moves about 1 along each axis.

    It whitens the moves x′ − x, so any invertible linear map of the observations gives the same
    distances. Each slow feature (Wiskott and Sejnowski, 2002) is then weighed by its
    autocorrelation, which removes noise that is drawn anew at each step. A column that never moves
    within an episode, such as a goal, is left out: see `with_context`.
    """
    data = without_outliers(data)
    mean = data.observations.mean(axis=0, dtype=np.float64)
    rows, moves = data.observations - mean, data.next_observations - data.observations
    sizes = np.sqrt(np.square(moves, dtype=np.float64).mean(axis=0))
    if not sizes.any():
        return _linear(np.zeros((len(mean), 1)), mean)
    basis = np.eye(len(mean)) if len(mean) <= MAX_COLUMNS else _projections(len(mean))
    basis = basis / np.where(sizes > 0, sizes, np.inf)[:, None]

    variances, axes = principal_axes(moves @ basis)
    moving = variances > RANK_TOLERANCE * variances.max()
    basis = basis @ axes[:, moving] / np.sqrt(variances[moving])

    # With moves of variance 1, a feature of variance v has the autocorrelation 1 − 1 / 2v.
    variances, axes = principal_axes(rows @ basis)
    correlation = 1 - 0.5 / np.maximum(variances, 0.5)
    best = correlation.max()
    gains = correlation / best if best > MIN_AUTOCORRELATION else np.ones_like(correlation)
    return _linear((basis @ axes * gains)[:, gains > MIN_AUTOCORRELATION], mean)


def without_outliers(data: Data) -> Data:
    """Drop the transitions whose observation, next observation or move has an outlier."""
    ends = data.observations, data.next_observations
    is_far = np.any([outlying(rows, 0).any(axis=1) for rows in (*ends, ends[1] - ends[0])], axis=0)
    return data[~is_far] if 0 < is_far.mean() < MAX_OUTLIER_SHARE else data


def with_context(encoder: Mlp, rows: Array, axes: Array) -> Mlp:
    """`encoder` with `axes` (columns, axes) added, each scaled to the spread of its outputs."""
    rows = clip_outliers(rows)
    spread = max(np.sqrt(encoder(rows).var(axis=0).mean()), MIN_CONTEXT_SPREAD)
    axes = axes * spread / (rows @ axes).std(axis=0).clip(1e-30)
    return _linear(np.hstack([encoder.weights[0], axes]), rows.mean(axis=0, dtype=np.float64))


def principal_axes(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the second moment."""
    return np.linalg.eigh(rows.T @ rows / len(rows))


def _projections(columns: int) -> Array:
    return np.random.default_rng(0).standard_normal((columns, MAX_COLUMNS))


def _linear(weight: Array, mean: Array) -> Mlp:
    return Mlp((weight,), (-mean @ weight,), ("linear",))
