"""The policy class Π that a cover is measured against: all policies, or a given few."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reach
from distcov.exact.table import TOLERANCE, numbers

Policies = Sequence[Any] | None
"""A finite class of policies as arrays (see `distcov.exact.mdp`), or None for all policies."""


class Bounds(NamedTuple):
    """Proven bounds on a number."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Rivals:
    """The occupancies (states, actions) that the policies of Π have at one step."""

    mdp: FiniteMDP
    step: int
    listed: Array | None = None
    """(policies, states, actions), for a finite class."""

    @classmethod
    def of(cls, mdp: FiniteMDP, step: int, policies: Policies) -> "Rivals":
        if policies is None:
            return cls(mdp, step)
        if len(policies) == 0:
            raise InputError("the policy class is empty")
        return cls(mdp, step, np.array([mdp.occupancy(policy, step) for policy in policies]))

    @property
    def reach(self) -> Array:
        """m(x, a): the maximum occupancy of each pair over Π."""
        if self.listed is not None:
            return self.listed.max(axis=0)
        return np.repeat(reach(self.mdp, self.step)[:, None], self.mdp.actions, axis=1)

    def best(self, reward: Array) -> Array:
        """The occupancy of a policy in Π that maximises `reward`."""
        if self.listed is not None:
            return self.listed[np.tensordot(self.listed, reward).argmax()]
        return self.mdp.occupancy(self.mdp.solve_step(reward, self.step).actions, self.step)

    def max_value(self, reward: Array) -> float:
        """sup over π of E^π[reward]. An infinite reward must be on a pair that can be reached."""
        return np.inf if np.isinf(reward).any() else float(np.vdot(self.best(reward), reward))


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, with 0 / 0 = 0: a pair that no policy visits needs no cover."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(numerator > 0, numerator / denominator, 0.0)


def checked_occupancy(mdp: FiniteMDP, occupancy: Any) -> Array:
    occupancy = numbers(occupancy, "the occupancy", (mdp.states, mdp.actions))
    if (occupancy < 0).any() or occupancy.sum() > 1 + TOLERANCE:
        raise InputError("an occupancy must be non-negative and sum to at most 1")
    return occupancy


def check_epsilon(epsilon: float) -> None:
    if not 0 <= epsilon <= 1:
        raise InputError(f"epsilon is {epsilon}, but should be from 0 to 1")


def check_positive_epsilon(epsilon: float) -> None:
    if not 0 < epsilon <= 1:
        raise InputError(f"epsilon is {epsilon}, but should be above 0 and at most 1")
