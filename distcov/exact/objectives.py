"""The paper's objectives, for a cover p whose occupancy dᵖ at `step` is (states, actions).

Each is a supremum over `policies`, which by default are all policies.
"""

from typing import Any

import numpy as np

from distcov.errors import checked_step
from distcov.exact.certificate import certify, coverage_of
from distcov.exact.coverability import concentrability
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reachable
from distcov.exact.rivals import Bounds, Policies, Rivals, check_epsilon, checked_occupancy, ratio
from distcov.exact.table import numbers


def l1_coverage(
    mdp: FiniteMDP, occupancy: Any, step: int, epsilon: float, policies: Policies = None
) -> Bounds:
    """Ψ(p) = sup E^π[d^π / (dᵖ + ε d^π)]. The bounds are equal for a finite class."""
    listed = Rivals.of(mdp, step, policies).listed
    if listed is None:
        certificate = certify(mdp, occupancy, step, epsilon)
        return Bounds(certificate.lower, certificate.upper)
    check_epsilon(epsilon)
    occupancy = checked_occupancy(mdp, occupancy)
    value = max(coverage_of(rival, occupancy, epsilon) for rival in listed)
    return Bounds(value, value)


def linf_relaxation(
    mdp: FiniteMDP,
    occupancy: Any,
    step: int,
    epsilon: float,
    reference: Any,
    policies: Policies = None,
) -> float:
    """Ψ_μ(p) = sup E^π[μ / (dᵖ + ε C∞(μ) μ)]. Then Ψ(p) ≤ 2 C∞(μ) Ψ_μ(p)."""
    check_epsilon(epsilon)
    coverability = concentrability(mdp, reference, step, policies)
    rivals = Rivals.of(mdp, step, policies)
    reference = np.asarray(reference) * (rivals.reach > 0)
    denominator = checked_occupancy(mdp, occupancy) + epsilon * coverability * reference
    return rivals.max_value(ratio(reference, denominator))


def pushforward_relaxation(
    mdp: FiniteMDP, occupancy: Any, step: int, epsilon: float, policies: Policies = None
) -> float:
    """Ψ_push(p) = sup E^π[P / (dᵖ(x′) + ε P)], where P = P(x′ | x, a) leads into `step`.

    `occupancy` may also be over states alone. Into step 0, P is the start.
    """
    check_epsilon(epsilon)
    occupancy = numbers(occupancy, "the occupancy")
    if occupancy.ndim == 1:
        occupancy = np.outer(occupancy, np.eye(1, mdp.actions))
    states = checked_occupancy(mdp, occupancy).sum(axis=1)
    if checked_step(step) == 0:
        return float(mdp.start @ ratio(mdp.start, states + epsilon * mdp.start))

    table, rivals = mdp.table(step - 1), Rivals.of(mdp, step - 1, policies)
    weights = ratio(table.arrivals, states[table.next_states] + epsilon * table.arrivals)
    reached = reachable(mdp, step - 1)[:, None] if policies is None else rivals.reach > 0
    return rivals.max_value(np.where(reached, table.expected(weights), 0))


def admissible_linf(
    mdp: FiniteMDP, occupancy: Any, step: int, epsilon: float, policies: Policies = None
) -> float:
    """Ψ∞(p) = sup over π, x and a of d^π / (dᵖ + ε d^π): the objective that the paper rejects."""
    check_epsilon(epsilon)
    most = Rivals.of(mdp, step, policies).reach
    return float(ratio(most, checked_occupancy(mdp, occupancy) + epsilon * most).max())
