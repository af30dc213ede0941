"""The space in which observations are compared, and the geometry of points in it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from distcov.arrays import Array
from distcov.models.landmarks.cells import NearLandmarks
from distcov.models.spread import farthest_points
from distcov.networks import Mlp
from distcov.policies import Policy
from distcov.spaces import Observations

MAX_DIMENSIONS = 64
"""Longer vectors are projected at random, which nearly keeps their distances."""
NEIGHBOUR_SHARE = 0.005
"""A point's rarity is its mean distance to its k nearest neighbours, for k = this × n."""


@dataclass(frozen=True)
class Embedder:
    observations: Observations
    encoder: Mlp | None = None
    """From a row to its point. Default: the space's features."""

    @classmethod
    def of(cls, policy: Policy) -> "Embedder":
        """The embedding that `policy` acts on."""
        if isinstance(landmarks := getattr(policy, "landmarks", None), NearLandmarks):
            return cls(policy.spaces.observations, landmarks.encoder)
        return cls(policy.spaces.observations)

    @property
    def name(self) -> str:
        if self.encoder or self.observations.encoder:
            return "the learned embedding"
        return "the shrunk pixels" if self.observations.images else "the scaled observations"

    def __call__(self, rows: Array) -> Array:
        """(n, at most `MAX_DIMENSIONS`) float32"""
        space = self.observations
        features = space.linear_features if space.encoder else space.features  # without noise
        points = self.encoder(space.strip(rows)) if self.encoder else features(rows)
        if points.shape[1] > MAX_DIMENSIONS:
            points = points @ _projection(points.shape[1])
        return np.nan_to_num(points.astype(np.float32))


@cache
def _projection(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, MAX_DIMENSIONS), np.float32)


def principal_plane(points: Array) -> tuple[Array, Array]:
    """The first two principal components (n, 2), and each one's share of the variance."""
    centered = points - points.mean(axis=0, dtype=np.float64)
    if centered.shape[1] == 1:
        centered = np.pad(centered, [(0, 0), (0, 1)])
    variances, axes = np.linalg.eigh(centered.T @ centered)
    shares = variances[:-3:-1].clip(0) / (variances.sum() or 1)
    # A component that is only rounding would be stretched over a whole axis.
    return centered @ axes[:, :-3:-1] * (shares > 1e-9), shares


def rarest(candidates: Array, points: Array, count: int) -> list[int]:
    """The indices of up to `count` candidates that are rare among `points`, and far apart.

    The rarest comes first. Each candidate must itself be one of the points.
    """
    neighbour = min(max(1, round(NEIGHBOUR_SHARE * len(points))), len(points) - 1)
    points = points.astype(np.float64)
    lengths, means = np.square(points).sum(axis=1), []
    for some in np.array_split(candidates.astype(np.float64), 1 + len(candidates) // 16):
        nearest = np.partition(lengths - 2 * some @ points.T, neighbour)[:, : neighbour + 1]
        squares = nearest + np.square(some).sum(axis=1, keepdims=True)
        means.append(np.sqrt(squares.clip(0)).mean(axis=1))
    rarity = np.concatenate(means)
    return sorted(farthest_points(candidates, count, rarity), key=lambda index: -rarity[index])
