"""Detecting the dynamics on which CODEX.W learns nothing.

If x′ is a function of (x, a) on a continuum, P(x′ | x, a) is a point mass that no policy so far
has hit. The weight is then 1 on nearly every real transition, so the reward is constant.
"""

import numpy as np

from distcov.algorithms.codex_w.weights import transition_features
from distcov.arrays import Array
from distcov.policies import UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Spaces

EPISODES, STEPS = 256, 8
MIN_UNEXPLAINED = 0.03
"""Fraction of unexplained variance below which x′ counts as a function of (x, a)."""

REFUSAL = (
    "codex_w cannot work here: the dynamics are deterministic on a continuous space, so its weight "
    "is 1 on nearly every transition. It needs noisy dynamics or finitely many states. Leave the "
    "algorithm out, or use --algorithm=linf, which counts visits to cells."
)


def probe_steps(spaces: Spaces, horizon: int) -> int:
    return 0 if spaces.observations.bare.columns.whole.all() else EPISODES * min(STEPS, horizon)


def looks_deterministic(sampler: Sampler, seed: Seed) -> bool:
    """Whether, at one of the first steps, observations seldom repeat and (x, a) predicts x′."""
    spaces, steps = sampler.spaces, range(min(STEPS, sampler.horizon))
    if not probe_steps(spaces, sampler.horizon):
        return False
    batch = sampler.collect(UniformPolicy(spaces), EPISODES, seed, steps=steps, training=True)
    for step in steps:
        transitions, _ = batch.transitions_at(step)
        if 2 * len(np.unique(transitions.next_observations, axis=0)) > EPISODES:
            features = transition_features(spaces, transitions).astype(np.float64)
            before, after = np.split(features, [-spaces.observations.feature_size], axis=1)
            if _unexplained_variance(before, after) < MIN_UNEXPLAINED:
                return True
    return False


def _unexplained_variance(inputs: Array, outputs: Array) -> float:
    """1 − adjusted R² of a linear fit. One short step of a physical system is nearly linear."""
    inputs, outputs = inputs - inputs.mean(axis=0), outputs - outputs.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(inputs, outputs)
    if (freedom := len(inputs) - 1 - rank) < 16 or not outputs.any():
        return 1.0
    return float(np.square(outputs - inputs @ slopes).sum() / freedom / outputs.var(axis=0).sum())
