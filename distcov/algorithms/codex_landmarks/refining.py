"""The final cover of a run that learned a table: refined in that table, and measured there.

The explorers are the members that collected the experience. Their mixture needs no model, since
the table's counts are a sample of its occupancy. See docs/guides/coverage.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcov.algorithms.codex_landmarks.counts import LandmarkCounts
from distcov.algorithms.codex_landmarks.finite_mdp import history_matters, model_of
from distcov.algorithms.codex_landmarks.planner import TEMPERATURE, softmax_policy, value_iteration
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy, PhasedPolicy
from distcov.arrays import Array
from distcov.exact.refinement import RESPONSES, ROUNDS, Mixture, Pool
from distcov.exact.stationary import Stationary
from distcov.models.landmarks.cells import ExactLandmarks
from distcov.models.landmarks.table import LandmarkTable, visits_of
from distcov.models.representation import Context
from distcov.policies import Cover, Policy

WORK = 4000
"""Operations on planning for each step of the run, within the limits below."""
TOLERANCE, MOST_MEMBERS = 0.01, 1000
POLICY_BYTES = 2**14
"""A best response has as many phases as fit in this."""
SPREADERS, RANDOMNESS, POWER = (16, 100), 0.03, 3
HEAD_START = 2
"""The first spreader takes the experience for the visits of this many members."""
UNTRIED_VISITS = 0.25
"""What a pair with no try counts as, since the explorers might have tried it."""
LEAST_WEIGHT = 0.005
"""The explorers are thinned until each has this weight."""


class Shares(NamedTuple):
    """Best responses get the rest. They rely on the table the most."""

    explorers: float
    spreaders: float = 0.0


STATES, ALIASED, LANDMARKS = Shares(0.02), Shares(0.5), Shares(0.1, 0.8)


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
    shares = LANDMARKS
    if isinstance(table.landmarks, ExactLandmarks):
        shares = ALIASED if history_matters(table, context.experience.datasets()) else STATES
    are_states, cover, share = shares is STATES, explorers, 1.0
    if refine:
        shares = (
            Shares(min(STATES.explorers + untried, ALIASED.explorers)) if are_states else shares
        )
        refiner = _Refiner(table, model, horizon, epsilon, counts.playable)
        cover, share, occupancy = refiner.refined(explorers, occupancy, shares)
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


@dataclass(frozen=True)
class _Refiner:
    table: LandmarkTable
    model: Stationary
    horizon: int
    epsilon: float
    playable: Callable[[Policy], Policy]

    def refined(
        self, explorers: Cover, theirs: Array, shares: Shares
    ) -> tuple[Cover, float, Array]:
        """The cover, the weight of the explorers in it, and its occupancy. Theirs is given."""
        table, model, free = self.table, self.model, 1 - sum(shares)
        plans = WORK * table.tries.sum() / model.mdp.work(model.horizon)
        fixed, members = shares.explorers * theirs, list[tuple[float, Policy]]()
        if shares.spreaders:
            spreaders, occupancy = self._spreaders(int(np.clip(plans / 1.5, *SPREADERS)))
            members = [(shares.spreaders / len(spreaders), policy) for policy in spreaders]
            fixed = fixed + shares.spreaders * occupancy

        phases = max(1, POLICY_BYTES // model.mdp.states)
        pool = Pool(
            model.reach,
            self.epsilon,
            lambda member: theirs if member is explorers else model.occupancy(member),
            lambda slopes: model.best(slopes, phases),
            fixed / free,
        )
        rounds = int(np.clip(0 if shares.spreaders else plans / RESPONSES, 2, ROUNDS))
        best = pool.improved(Mixture(np.ones(1), [explorers]), MOST_MEMBERS, rounds, TOLERANCE)
        members += [
            (free * weight, PhasedPolicy(table.spaces, table.landmarks, actions, self.horizon))
            for weight, actions in zip(*best, strict=True)
            if actions is not explorers
        ]
        weights = [weight for weight, _ in members]
        share = 1 - math.fsum(weights)
        count = min(explorers.members, math.ceil(share / LEAST_WEIGHT))
        kept = explorers.weights.cumsum().searchsorted((np.arange(count) + 0.5) / count)
        policies = *(explorers.policies[i] for i in kept), *(self.playable(p) for _, p in members)
        cover = Cover(np.array([share / count] * count + weights), policies).merged()
        return cover, share, fixed + free * pool.occupancy(best)

    def _spreaders(self, count: int) -> tuple[list[LandmarkPolicy], Array]:
        """Soft policies that even out the cells' shares, and their mean occupancy.

        Each is planned for 1 / visits^`POWER`, which cares more for the rarest than Algorithm 1.
        """
        table, steps, policies = self.table, max(2, self.model.horizon), list[LandmarkPolicy]()
        visits = HEAD_START * (table.tries.sum(axis=0) + 1) / table.tries.sum()
        for _ in range(count):
            rewards = np.broadcast_to((visits.min() / visits) ** POWER, table.shape)
            values = value_iteration(table, rewards, 1 - 1 / steps, steps)
            logits = values / values.max(axis=0) * steps / TEMPERATURE
            policies.append(softmax_policy(table, logits, RANDOMNESS))
            own = visits_of(table, policies[-1].chances_in(table), steps)
            visits += own / own.sum()
        occupancies = (self.model.occupancy_of(each.chances_in(table).T) for each in policies)
        return policies, sum(occupancies, np.zeros(table.shape[::-1])) / count
