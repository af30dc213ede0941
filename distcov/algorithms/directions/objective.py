"""Rewards for going far in each direction of the features, and for rare states.

Where rewards are near linear in the features, data suffices if it reaches as far as any policy can
in every direction, which is the paper's feature coverability. See docs/guides/bodies.md.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from distcov.algorithms.directions.planner import HeadRewards
from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.data.parts import Reward, sample_of
from distcov.models.representation import Context, Representation
from distcov.planners.off_policy.replay import Priorities, highest
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces
from distcov.spaces.outliers import clip_outliers
from distcov.storable import storable

FEW_AXES, MAX_NOVELTY = 6, 0.9
RARE_FRACTION = 0.1
"""Batches favour this fraction of the rows: those that start in the rarest states."""
REFERENCE_ROWS = 128
"""Novelty is the squared distance to the nearest of this many rows of the experience."""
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


def directions_objective(
    features: FeatureAxes, context: Context, discount: float, seed: Seed
) -> HeadRewards:
    """A reward for each head, and `elliptical_bonus` for a planner that takes only one."""
    data, axes, rng = replay_sample(context, seed.child("data")), features.axes, seed.rng()
    rewards, novelty = head_rewards(data, axes, rng), novelty_share(axes.shape[1])
    if not context.spaces.actions.continuous:
        rewards[:, -1] *= novelty_weights(data.terminated, novelty, discount)
    rarity = _novelty(standardised(data.spaces, data.observations) @ axes, rng)
    priorities = Priorities(highest(rarity, RARE_FRACTION, rng), share=novelty / 2)
    chances = partial(head_chances, novelty=novelty, epsilon=context.epsilon)
    bonus = elliptical_bonus(data, axes, context.epsilon)
    return HeadRewards(data, rewards, priorities, chances, context.member_steps, bonus)


def elliptical_bonus(data: Dataset, axes: Array, epsilon: float) -> Reward:
    """√(φᵀ (Σ + ε I)⁻¹ φ / axes) of the next observation, where Σ is the covariance in `data`."""
    features = data.spaces.observations.linear_features
    seen = clip_outliers(features(data.next_observations))
    scaler = Scaler.by_column(seen, unit=1.0)
    points = scaler(seen) @ axes
    inverse = np.linalg.inv(points.T @ points / len(points) + epsilon * np.eye(axes.shape[1]))

    def bonus(batch: Transitions) -> Array:
        along = scaler(features(batch.next_observations)) @ axes
        return np.sqrt(np.abs((along @ inverse * along).mean(axis=1)))

    return bonus


def head_rewards(data: Dataset, axes: Array, rng: np.random.Generator) -> Array:
    """(rows, heads): up each axis, down each, then novelty, in standard deviations of `data`."""
    along = standardised(data.spaces, data.next_observations) @ axes
    along = Scaler.by_column(along)(along)
    novelty = _novelty(along, rng)[:, None]
    return np.hstack([along, -along, Scaler.of(novelty)(novelty)])


def novelty_share(axes: int) -> float:
    """How often to seek rare states.

    Nearest-neighbour distance says little in high dimension, so this falls as 1/d².
    """
    return min(MAX_NOVELTY, (FEW_AXES / axes) ** 2)


def novelty_weights(terminated: Array, share: float, discount: float) -> Array:
    """(rows,): factors on the novelty reward, for a head that is followed `share` of the time.

    A terminal state pays its novelty for ever. Were it worth 0, the head would shun the rare states
    near an end, and prefer circling among those it knows. And all heads share one squared loss, in
    which this one counts by its odds of being followed.

    Only finite actions use this. Their Q is exact in the action, so a closer fit helps. Bodies with
    continuous actions tend to end by falling, and every fall is a rare state.
    """
    return math.sqrt(max(1, share / (1 - share))) * np.where(terminated, 1 / (1 - discount), 1)


def head_chances(values: Array, novelty: float, epsilon: float = 0.0) -> Array:
    """How often to follow each head: a direction by the square of how far it gets in the data.

    That square is what a direction adds to feature coverability. Playing a head widens the data
    along it, which lowers its chance again. With `epsilon` added, no direction is given up.
    """
    reach = np.quantile(values[:, :-1], 0.9, axis=0).astype(np.float64).clip(1e-3) ** 2 + epsilon
    return np.append((1 - novelty) * reach / reach.sum(), novelty)


def _novelty(points: Array, rng: np.random.Generator) -> Array:
    reference = rng.choice(points, REFERENCE_ROWS)
    lengths = np.square(reference).sum(axis=1) / 2
    nearest = [
        (lengths - block @ reference.T).argmin(axis=1)
        for block in np.split(points, range(1024, len(points), 1024))
    ]
    return np.square(points - reference[np.concatenate(nearest)]).sum(axis=1)
