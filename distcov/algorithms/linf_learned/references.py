"""The reference distributions μ of `linf_learned`, each as a way to draw observations."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from distcov.algorithms.linf_learned.flat_replay import FlatReplay
from distcov.arrays import Array
from distcov.envs import explain
from distcov.envs.faults import Fault, checked_rows
from distcov.errors import InputError
from distcov.spaces import Observations

Reference: TypeAlias = Callable[[int, np.random.Generator], Array]
"""Draws the given number of observations, as rows."""

MAX_BOX_COLUMNS = 16
"""No replay could show that a box of more columns is mostly reachable."""
PROBES = 512


def is_bounded(observations: Observations) -> bool:
    return bool(np.isfinite(observations.bare.columns.tight).all())


def box(observations: Observations) -> Reference:
    """Uniform on the observation space."""
    if not is_bounded(observations):
        raise InputError(
            "algorithm.reference is box, but the observation space has no bounds. "
            "Use replay, or your own module:function."
        )
    columns = observations.bare.columns
    (low, high), whole = columns.tight, columns.whole

    def draw(count: int, rng: np.random.Generator) -> Array:
        values = rng.uniform(low, high + whole, (count, len(low)))
        rows = np.ones((count, observations.size), observations.dtype)
        rows[:, observations.counted] = np.where(whole, np.floor(values), values)
        return rows

    return draw


def box_is_mostly_seen(
    observations: Observations, replay: FlatReplay, rng: np.random.Generator
) -> bool:
    if observations.bare.size > MAX_BOX_COLUMNS or not is_bounded(observations):
        return False
    return bool(replay.is_near(box(observations)(PROBES, rng)).mean() > 0.5)


def users_own(function: Callable[..., Any], name: str, observations: Observations) -> Reference:
    """`function(count, rng)`, which gives a batch in the environment's own space."""

    def draw(count: int, rng: np.random.Generator) -> Array:
        try:
            batch = function(count, rng)
        except Exception as error:
            raise InputError(f"the reference {name} {''.join(explain(error))}") from None
        try:
            return checked_rows(observations, batch, count)
        except Fault as fault:
            raise InputError(
                f"asked for {count:,} observations, the reference {name} {fault}"
            ) from None

    return draw
