"""The observation's standardised features, for bodies with too many joints to count visits."""

from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import sample_of
from distcov.models.representation import Context, Representation
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces
from distcov.spaces.outliers import clip_outliers
from distcov.storable import storable

MAX_AXES = 32
"""With more features than this, the axes are their leading principal components."""


@storable("feature_axes")
@dataclass(frozen=True, eq=False)
class FeatureAxes(Representation):
    """It keeps no counts. A `replay_sample` stands for Σᵢ dⁱ."""

    axes: Array
    """(standardised features, axes)"""

    @classmethod
    def of(cls, context: Context, seed: Seed) -> "FeatureAxes":
        points = standardised(context.spaces, replay_sample(context, seed).next_observations)
        if points.shape[1] <= MAX_AXES:
            return cls(np.eye(points.shape[1], dtype=np.float32))
        return cls(np.linalg.svd(points[:4096], full_matrices=False)[2][:MAX_AXES].T.copy())


def replay_sample(context: Context, seed: Seed) -> Dataset:
    return sample_of(context.experience.datasets, context.spaces, context.experience.steps, seed)


def standardised(spaces: Spaces, rows: Array) -> Array:
    features = clip_outliers(spaces.observations.linear_features(rows))
    return Scaler.by_column(features, unit=1.0)(features)
