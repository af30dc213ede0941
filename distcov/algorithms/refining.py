"""The final cover of a run that learned a table: refined in that table, and measured there.

The explorers are the members that collected the experience. Their mixture needs no model, since
the table's counts are a sample of its occupancy. See docs/coverage.md.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.estimators.landmarks.model import history_matters, model_of
from distcov.exact.refinement import RESPONSES, ROUNDS, Mixture, Pool
from distcov.exact.stationary import Stationary
from distcov.policies import Cover, PhasedPolicy, Policy
from distcov.policies.landmarks import ExactLandmarks
from distcov.representations.landmarks import LandmarkCounts
from distcov.representations.representation import Context

WORK = 4000
"""Operations on best responses for each step of the run, though there are always two rounds."""
TOLERANCE = 0.01
MOST_MEMBERS = 1000
POLICY_BYTES = 2**14
"""A response has as many phases as fit in this."""
UNTRIED_VISITS = 0.25
"""What a pair with no try counts as, since the explorers might have tried it."""
HEDGE, LEAST_HEDGE = 0.5, 0.02
"""The explorers keep at least the first weight where cells are not states, and the table may
mislead. Elsewhere they keep the second, and more as more pairs are untried."""
LEAST_WEIGHT = 0.005
"""The explorers are thinned until each has this weight, or as much as it had before."""


def final_cover(
    explorers: Cover, counts: LandmarkCounts, context: Context, refine: bool
) -> tuple[Cover, dict[str, Any]]:
    """The cover, and the entries about it for the run's summary."""
    table, horizon, epsilon = counts.table, context.experience.ledger.horizon, context.epsilon
    model, tries = model_of(table, horizon), table.tries.T
    needed = model.reach > 0
    untried = float((tries[needed] == 0).mean())
    occupancy = np.maximum(tries, UNTRIED_VISITS * needed)
    occupancy /= max(table.starts.sum() * horizon, occupancy.sum())
    are_states = isinstance(table.landmarks, ExactLandmarks) and not history_matters(
        table, context.experience.datasets()
    )
    cover, share = explorers, 1.0
    if refine:

        def playable(actions: Array) -> Policy:
            return counts.playable(PhasedPolicy(table.spaces, table.landmarks, actions, horizon))

        least = min(LEAST_HEDGE + untried, HEDGE) if are_states else HEDGE
        rounds = int(
            np.clip(WORK * tries.sum() / model.mdp.work(model.horizon) / RESPONSES, 2, ROUNDS)
        )
        cover, share, occupancy = _refined(
            explorers, occupancy, least, model, epsilon, rounds, playable
        )
    uniform = model.occupancy_of((table.legality / table.legality.sum(axis=0)).T)
    coverage = {
        "epsilon": epsilon,
        "l1_coverage": model.l1_coverage(occupancy, epsilon),
        "coverability": float(model.reach.sum()),
        "untried": untried,
    }
    return cover, {
        "coverage": coverage,
        "uniform": {"coverage": {"l1_coverage": model.l1_coverage(uniform, epsilon)}},
        "explorers_weight": share,
        "cells_are_states": are_states,
    }


def _refined(
    explorers: Cover,
    theirs: Array,
    least: float,
    model: Stationary,
    epsilon: float,
    rounds: int,
    playable: Callable[[Array], Policy],
) -> tuple[Cover, float, Array]:
    """The cover, the weight of the explorers in it, and its occupancy. Theirs is given."""
    phases = max(1, POLICY_BYTES // model.mdp.states)
    pool = Pool(
        model.reach,
        epsilon,
        lambda member: theirs if member is explorers else model.occupancy(member),
        lambda slopes: model.best(slopes, phases),
        fixed=least / (1 - least) * theirs,
    )
    best = pool.improved(Mixture(np.ones(1), [explorers]), MOST_MEMBERS, rounds, TOLERANCE)
    occupancy = least * theirs + (1 - least) * pool.occupancy(best)
    added = [(w, p) for w, p in zip(*best, strict=True) if p is not explorers]
    shares = [(1 - least) * weight for weight, _ in added]
    share = 1 - math.fsum(shares)
    count = min(explorers.members, math.ceil(share / LEAST_WEIGHT))
    kept = explorers.weights.cumsum().searchsorted((np.arange(count) + 0.5) / count)
    members = *(explorers.policies[each] for each in kept), *(playable(p) for _, p in added)
    return Cover(np.array([share / count] * count + shares), members).merged(), share, occupancy
