"""Choosing landmarks for some data: exact ones if observations repeat, else a net of a radius."""

from dataclasses import replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Parts, sample_of
from distcov.models.landmarks.barriers import find_barriers
from distcov.models.landmarks.cells import ExactLandmarks, Landmarks, NearLandmarks
from distcov.models.landmarks.metric import fit_encoder, with_context
from distcov.networks import Mlp
from distcov.seeds import Seed
from distcov.spaces import ActionSet, Spaces

MIN_RADIUS = 0.5
"""In steps. A finer net would not help a planner."""
MAX_RADIUS = 1.0
"""In steps. A coarser table serves exploration, but not precise control."""
STEPS_PER_PAIR = 6
"""The radius grows until there are this many transitions for each landmark and action."""
MIN_LANDMARKS, MAX_LANDMARKS = 50, 50_000


def frames(data: Dataset) -> Array:
    """Each observation once: those at which `data.begins`, then all `next_observations`."""
    return np.concatenate([data.observations[data.begins], data.next_observations])


def repeat_exactly(spaces: Spaces, distinct: int, steps: int) -> bool:
    """Whether each observation can be a landmark, if `steps` steps showed `distinct` of them."""
    columns = spaces.observations.bare.columns
    if columns.whole.all():
        few = (spaces.observations.states or np.inf) <= MAX_LANDMARKS
        return (few and bool(columns.discrete.all())) or distinct <= steps / 2
    # Floats also repeat where they are clipped, as in a corner, so they must do so far more often.
    return spaces.actions.count is not None and distinct <= steps / 8


def most_landmarks(spaces: Spaces, steps: int) -> float:
    affordable = steps / ActionSet(spaces.actions).count / STEPS_PER_PAIR
    return min(max(affordable, MIN_LANDMARKS), MAX_LANDMARKS)


def place_landmarks(
    parts: Parts, spaces: Spaces, steps: int, seed: Seed, before: Landmarks | None = None
) -> Landmarks:
    """Landmarks for `parts`, which hold `steps` transitions. Action masks are left out.

    The search for a radius starts near that of the landmarks `before`.
    """
    if isinstance(before, NearLandmarks):
        return near_landmarks(parts, spaces, steps, seed, radius=0.75 * before.radius)
    exact = ExactLandmarks()
    for part in parts():
        exact = exact.grown(spaces.observations.strip(frames(part)))
        if not repeat_exactly(spaces, exact.count, steps):
            return near_landmarks(parts, spaces, steps, seed)
    return exact


def near_landmarks(
    parts: Parts,
    spaces: Spaces,
    steps: int,
    seed: Seed,
    *,
    radius: float = 0.0,
    metric: Mlp | None = None,
    context: Array | None = None,
) -> NearLandmarks:
    """The finest net, of at least `radius`, that has no more than `most_landmarks`.

    Without a `metric`, one is fitted and cells are split at barriers. Columns that never move
    within an episode count only along the axes of `context`.
    """
    if spaces.mask:
        masked, parts = parts, lambda: map(Dataset.without_mask, masked())
        spaces = replace(spaces, observations=spaces.observations.bare)
    sample = sample_of(parts, spaces, steps, seed)
    encoder, most = metric or fit_encoder(sample), most_landmarks(spaces, steps)
    if context is not None:
        encoder = with_context(encoder, sample.observations, context)
    radius = max(MIN_RADIUS, radius)
    while True:
        net = NearLandmarks(encoder, radius)
        for part in parts():
            if (net := net.grown(frames(part))).count > 2 * most:
                break
        if net.count <= most:
            net = replace(net, blocks=(np.concatenate(net.blocks),))
            return net if metric else replace(net, barriers=find_barriers(net, sample))
        radius *= max(1.1, (net.count / most) ** (1 / len(encoder.biases[-1])))
