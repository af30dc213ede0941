"""Proven bounds on a cover's L1-Coverage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.exact.mdp import FiniteMDP
from distcov.exact.rivals import Rivals, check_epsilon, checked_occupancy, ratio


@dataclass(frozen=True)
class Certificate:
    lower: float
    upper: float


def coverage_of(rival: Array, occupancy: Array, epsilon: float) -> float:
    """E^π[d^π / (dᵖ + ε d^π)] for the one policy π whose occupancy is `rival`."""
    return float(np.vdot(rival, ratio(rival, occupancy + epsilon * rival)))


def certify(mdp: FiniteMDP, occupancy: Any, step: int, epsilon: float) -> Certificate:
    check_epsilon(epsilon)
    occupancy, rivals = checked_occupancy(mdp, occupancy), Rivals(mdp, step)
    slopes = ratio(rivals.reach, occupancy + epsilon * rivals.reach)
    return Certificate(coverage_of(rivals.best(slopes), occupancy, epsilon), rivals.most(slopes))
