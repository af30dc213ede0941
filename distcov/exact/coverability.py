"""The coverability coefficients that have a closed form."""

from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError, checked_step
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reachable
from distcov.exact.rivals import Policies, Rivals, ratio
from distcov.exact.table import distribution


class Coverability(NamedTuple):
    value: float
    reference: Array
    """A distribution μ that attains it."""


def linf_coverability(mdp: FiniteMDP, step: int, policies: Policies = None) -> Coverability:
    """C∞ = inf over μ of C∞(μ). It is Σ m, at μ = m / C∞, where m = sup over π of d^π."""
    return _normalised(Rivals.of(mdp, step, policies).reach)


def concentrability(mdp: FiniteMDP, reference: Any, step: int, policies: Policies = None) -> float:
    """C∞(μ) = sup over π, x and a of d^π(x, a) / μ(x, a), for μ of the shape (states, actions)."""
    reference = distribution(reference, "the reference μ", (mdp.states, mdp.actions))
    if policies is None:  # a cheap check first, since `reach` is slow on a large MDP
        _check_covered(reachable(mdp, step)[:, None], reference, step)
    maxima = Rivals.of(mdp, step, policies).reach
    _check_covered(maxima > 0, reference, step)
    return float(ratio(maxima, reference).max())


def pushforward_coverability(mdp: FiniteMDP, step: int) -> Coverability:
    """C_push = inf over μ of sup P(x′ | x, a) / μ(x′), for the transitions into `step`.

    It is Σ over x′ of the largest P(x′ | x, a), and μ is over states. Into step 0, P is the start.
    """
    if checked_step(step) == 0:
        return _normalised(mdp.start)
    table, maxima = mdp.table(step - 1), np.zeros(mdp.states)
    np.maximum.at(maxima, table.next_states, table.arrivals)
    return _normalised(maxima)


def uniform_reference(mdp: FiniteMDP) -> Array:
    """The paper's μ for tabular MDPs, with C∞(μ) ≤ states × actions."""
    return np.full((mdp.states, mdp.actions), 1 / (mdp.states * mdp.actions))


def _normalised(maxima: Array) -> Coverability:
    total = float(maxima.sum())
    return Coverability(total, maxima / total if total else np.full(maxima.shape, 1 / maxima.size))


def _check_covered(reached: Array, reference: Array, step: int) -> None:
    if len(missed := np.argwhere(reached & (reference == 0))):
        raise InputError(
            f"the reference μ is 0 on state {missed[0, 0]} with action {missed[0, 1]}, which a "
            f"policy can reach at step {step}. Its concentrability would be infinite."
        )
