"""Proven bounds on a cover's L1-Coverage, Ψ(p) = sup over π of E^π[d^π / (dᵖ + ε d^π)].

Any policy gives a lower bound. With m = max over π of d^π, each term is convex in d^π on [0, m] and
lies under its chord. So Ψ(p) ≤ max over π of E^π[m / (dᵖ + ε m)], which is one dynamic programme.
`distcov.exact.search` then closes the gap.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reach
from distcov.exact.rivals import Rivals, check_epsilon, checked_occupancy, ratio
from distcov.exact.search import RivalSearch, upper_bound

TOLERANCE = 0.04
STEP_WORK = 2e9
"""The operations spent on closing the gap at one step: about a second."""
RUN_WORK = 2e10
"""The operations spent on all steps of a run together, to within a quarter."""
PRECISION = 24
"""The search rounds the occupancy to this many significant bits."""


@dataclass(frozen=True, eq=False)
class Certificate:
    lower: float
    upper: float
    rival: Array = field(repr=False)
    """(states, actions): the occupancy of a policy that attains `lower`."""


class PairCoverage(NamedTuple):
    state: int
    action: int
    occupancy: float
    reach: float
    ratio: float
    """m / (dᵖ + ε m), which is 1 / ε for a pair that the cover misses."""


def certify(
    mdp: FiniteMDP,
    occupancy: Any,
    step: int,
    epsilon: float,
    *,
    tolerance: float = TOLERANCE,
    work: float = STEP_WORK,
) -> Certificate:
    """Bounds on Ψ for a cover whose occupancy at `step` is (states, actions).

    They are tightened until upper ≤ (1 + `tolerance`) × lower, or `work` operations are spent.
    """
    check_epsilon(epsilon)
    occupancy, rivals = checked_occupancy(mdp, occupancy), Rivals(mdp, step)
    slopes = ratio(rivals.reach, occupancy + epsilon * rivals.reach)
    if np.isinf(slopes).any():
        return Certificate(np.inf, np.inf, rivals.best(np.isinf(slopes)))
    rival = rivals.best(slopes)
    lower, upper = coverage_of(rival, occupancy, epsilon), float(np.vdot(rival, slopes))
    if work <= 0 or upper <= lower * (1 + 1e-12):
        return _clamped(lower, upper, rival, epsilon)

    # The search is sensitive to ties. Rounding its input gives the same bounds to covers that
    # differ only by floating-point error. The upper bound is widened to allow for the rounding.
    states = np.flatnonzero(reach(mdp, step))
    fractions, exponents = np.frexp(occupancy[states].min(axis=1))
    min_occupancy = np.ldexp(np.round(fractions * 2**PRECISION), exponents - PRECISION)
    search = RivalSearch(mdp, step, epsilon, min_occupancy, work)
    search.climb(search.weights(search.reach)[None], floor=0)
    search.explore(share=0.5)
    if search.lower > rivals.reach.sum():  # already worse than C∞, so a tight bound matters less
        search.work /= 10
    upper = min(upper, upper_bound(search, tolerance) * (1 + 2.0 ** (1 - PRECISION)))

    rival = np.zeros_like(occupancy)
    rival[states, occupancy[states].argmin(axis=1)] = search.rival
    return _clamped(coverage_of(rival, occupancy, epsilon), upper, rival, epsilon)


def _clamped(lower: float, upper: float, rival: Array, epsilon: float) -> Certificate:
    """Enforce lower ≤ upper ≤ 1 / ε, which rounding error can violate."""
    most = 1 / epsilon if epsilon else np.inf
    return Certificate(min(lower, most), min(max(lower, upper), most), rival)


def work_at(step: int, horizon: int) -> float:
    """One step's share of a run's work. Later steps have more policies to tell apart."""
    share = max(((step + 1) ** 3 - step**3) / horizon**3, 0.5 / horizon)
    return min(STEP_WORK, RUN_WORK * share)


def coverage_of(rival: Array, occupancy: Array, epsilon: float) -> float:
    """E^π[d^π / (dᵖ + ε d^π)] for the one policy π whose occupancy is `rival`."""
    return float(np.vdot(rival, ratio(rival, occupancy + epsilon * rival)))


def worst_pairs(
    mdp: FiniteMDP, occupancy: Any, step: int, epsilon: float, count: int = 5
) -> list[PairCoverage]:
    """The reachable pairs of highest m / (dᵖ + ε m). Ties go to the higher reach m."""
    occupancy, most = checked_occupancy(mdp, occupancy).ravel(), Rivals(mdp, step).reach.ravel()
    ratios = ratio(most, occupancy + epsilon * most)
    order = np.lexsort((-most, -ratios.astype(np.float32)))[: min(count, np.count_nonzero(most))]
    return [
        PairCoverage(*divmod(pair, mdp.actions), *(a.item(pair) for a in (occupancy, most, ratios)))
        for pair in order.tolist()
    ]
