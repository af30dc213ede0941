"""Offline learning in stages, after each of which there is a policy to show."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distcov.policies import Policy

STAGES = 20
LAST_RATE = 0.02
"""The learning rate falls to this fraction of itself during the second half of the updates."""


class LearningStage(NamedTuple):
    """Learning after `updates` of `total` updates."""

    updates: int
    total: int
    policy: Policy
    metrics: dict[str, float]


def in_stages(
    update: Callable[[float], tuple[float, float]],
    policy: Callable[[], Policy],
    updates: int,
    first_rate: float,
) -> Iterator[LearningStage]:
    """`update` takes a learning rate, and gives its batch's mean value and mean squared error."""
    ends = np.unique(np.linspace(0, updates, STAGES + 1).round().astype(int)).tolist()
    for start, end in pairwise(ends):
        shares = (min(1, 2 * (1 - n / updates) + LAST_RATE) for n in range(start, end))
        with np.errstate(over="ignore", invalid="ignore"):
            value, square = np.mean([update(first_rate * share) for share in shares], axis=0)
        metrics = {"estimated_value": float(value), "td_error": float(square) ** 0.5}
        yield LearningStage(end, updates, policy(), metrics)


def capped_discount(discount: float, horizon: int) -> float:
    """`discount`, kept below 1: undiscounted, a stationary policy would have no reason to hurry."""
    return min(discount, 1 - 0.1 / horizon)
