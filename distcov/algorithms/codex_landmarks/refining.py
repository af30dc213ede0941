"""The final cover of a run that learned a table: refined in that table, and measured there.

It mixes three kinds of member. *Explorers* collected the experience, so the table's counts are a
sample of their occupancy. *Spreaders* are soft policies that even out the visits to cells. *Best
responses* lower L1-Coverage. See docs/guides/coverage.md.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcov.algorithms.codex_landmarks.counts import LandmarkCounts
from distcov.algorithms.codex_landmarks.planner import TEMPERATURE, softmax_policy, value_iteration
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy, PhasedPolicy
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.exact import FiniteMDP, TransitionTable
from distcov.exact.refinement import RESPONSES, ROUNDS, Mixture, MixtureOptimizer
from distcov.exact.stationary import Stationary
from distcov.models.landmarks.cells import ExactLandmarks
from distcov.models.landmarks.table import MAX_ITERATIONS, LandmarkTable, visits_of
from distcov.models.representation import Context
from distcov.policies import Cover, Policy
from distcov.spaces.cells import hash_rows

WORK_PER_STEP = 4000
"""The planning budget, in operations for each step of the run. The limits below also apply."""
TOLERANCE, MAX_MEMBERS = 0.01, 1000
POLICY_BYTES = 2**14
"""The size of a best response, which limits the number of its phases."""
MIN_SPREADERS, MAX_SPREADERS = 16, 100
SPREADER_RANDOMNESS, SPREADER_POWER = 0.03, 3
EXPERIENCE_WEIGHT = 2
"""When spreaders are planned, the experience counts as the visits of this many members."""
UNTRIED_VISITS = 0.25
"""The pseudo-count of a reachable pair that was never tried."""
MIN_WEIGHT = 0.005
"""The explorers are thinned until each has this weight."""
MIN_GAIN = 0.01
"""The gain in log-likelihood, in nats per step, from which history counts as informative."""


class CoverShares(NamedTuple):
    """Weights in the cover. Best responses, which rely on the table the most, get the rest."""

    explorers: float
    spreaders: float = 0.0


MARKOV_SHARES = CoverShares(explorers=0.02)
ALIASED_SHARES = CoverShares(explorers=0.5)
LANDMARK_SHARES = CoverShares(explorers=0.1, spreaders=0.8)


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
    shares = LANDMARK_SHARES
    if isinstance(table.landmarks, ExactLandmarks):
        is_aliased = history_matters(table, context.experience.datasets())
        shares = ALIASED_SHARES if is_aliased else MARKOV_SHARES
    are_states, cover, share = shares is MARKOV_SHARES, explorers, 1.0
    if refine:
        if are_states:
            shares = CoverShares(min(shares.explorers + untried, ALIASED_SHARES.explorers))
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
        self, explorers: Cover, explored: Array, shares: CoverShares
    ) -> tuple[Cover, float, Array]:
        """The cover, the explorers' weight in it, and its occupancy.

        `explored` is the occupancy of the `explorers`.
        """
        table, model, free = self.table, self.model, 1 - sum(shares)
        plans = WORK_PER_STEP * table.tries.sum() / model.mdp.work(model.horizon)
        fixed, members = shares.explorers * explored, list[tuple[float, Policy]]()
        if shares.spreaders:
            count = int(np.clip(plans / 1.5, MIN_SPREADERS, MAX_SPREADERS))
            spreaders, occupancy = self._spreaders(count)
            members = [(shares.spreaders / len(spreaders), policy) for policy in spreaders]
            fixed = fixed + shares.spreaders * occupancy

        phases = max(1, POLICY_BYTES // model.mdp.states)
        optimizer = MixtureOptimizer(
            model.reach,
            self.epsilon,
            lambda member: explored if member is explorers else model.occupancy(member),
            lambda slopes: model.best(slopes, phases),
            fixed / free,
        )
        rounds = int(np.clip(0 if shares.spreaders else plans / RESPONSES, 2, ROUNDS))
        best = optimizer.improved(Mixture(np.ones(1), [explorers]), MAX_MEMBERS, rounds, TOLERANCE)
        members += [
            (free * weight, PhasedPolicy(table.spaces, table.landmarks, actions, self.horizon))
            for weight, actions in zip(*best, strict=True)
            if actions is not explorers
        ]
        weights = [weight for weight, _ in members]
        share = 1 - math.fsum(weights)
        count = min(explorers.members, math.ceil(share / MIN_WEIGHT))
        kept = explorers.weights.cumsum().searchsorted((np.arange(count) + 0.5) / count)
        policies = *(explorers.policies[i] for i in kept), *(self.playable(p) for _, p in members)
        cover = Cover(np.array([share / count] * count + weights), policies).merged()
        return cover, share, fixed + free * optimizer.occupancy(best)

    def _spreaders(self, count: int) -> tuple[list[LandmarkPolicy], Array]:
        """Soft policies that even out the visits to cells, and their mean occupancy.

        Each is planned for the reward 1 / visits³, which favours rare cells more than Algorithm 1.
        """
        table, steps, policies = self.table, max(2, self.model.horizon), list[LandmarkPolicy]()
        visits = EXPERIENCE_WEIGHT * (table.tries.sum(axis=0) + 1) / table.tries.sum()
        for _ in range(count):
            rewards = np.broadcast_to((visits.min() / visits) ** SPREADER_POWER, table.shape)
            values = value_iteration(table, rewards, 1 - 1 / steps, steps)
            logits = values / values.max(axis=0) * steps / TEMPERATURE
            policies.append(softmax_policy(table, logits, SPREADER_RANDOMNESS))
            own = visits_of(table, policies[-1].chances_in(table), steps)
            visits += own / own.sum()
        occupancies = (self.model.occupancy_of(each.chances_in(table).T) for each in policies)
        return policies, sum(occupancies, np.zeros(table.shape[::-1])) / count


def model_of(table: LandmarkTable, horizon: int) -> Stationary:
    """The table as a stationary MDP, whose arrays are (cells, actions).

    An untried action gets the mean outcome of those tried in its cell, so no plan gains by it. An
    action that was never legal ends the episode.
    """
    from scipy.sparse import csr_array, diags_array

    (actions, cells), tries = table.shape, table.tries.ravel()
    pairs, legal = np.arange(tries.size), table.legality.ravel() > 0
    visits = table.tries.sum(axis=0)[pairs % cells]
    cell_of_pair = csr_array((np.ones(len(pairs)), (pairs, pairs % cells)))
    mean_outcomes = cell_of_pair.T @ diags_array(tries / visits.clip(1)) @ table.transitions
    imputed = (tries == 0) & (visits > 0)
    moves = diags_array(1.0 * ~imputed) @ table.transitions
    moves = (moves + diags_array(1.0 * imputed) @ cell_of_pair @ mean_outcomes).tocoo()
    sources, ends = moves.row % cells * actions + moves.row // cells, moves.col == cells
    step = TransitionTable.of(
        (cells, actions), sources, moves.col % cells, moves.data, ends | ~legal[moves.row]
    )
    mdp = FiniteMDP(table.starts / table.starts.sum(), (step,))
    return Stationary(mdp, min(horizon, MAX_ITERATIONS), table.legality.T > 0)


def history_matters(table: LandmarkTable, parts: Iterable[Dataset]) -> bool:
    """Whether the previous pair helps to predict the next cell, by Akaike's criterion."""
    if len(table.moves) == np.count_nonzero(table.tries):
        return False  # each pair has one outcome
    steps = []
    for part in parts:
        pairs = table.pairs(part.observations, part.actions)
        before = np.where(part.begins, -1, np.roll(pairs, 1))
        after = np.where(part.terminated, -1, table.cells(part.next_observations))
        steps.append(np.column_stack([before, pairs, after]))
    triples = np.concatenate(steps)
    gain = _penalised_likelihood(triples) - _penalised_likelihood(triples[:, 1:])
    return gain > MIN_GAIN * len(triples)


def _penalised_likelihood(rows: Array) -> float:
    """The log-likelihood of the last column given the others, less its free parameters."""
    both, given = (
        np.unique(hash_rows(each), return_counts=True)[1] for each in (rows, rows[:, :-1])
    )
    return float(both @ np.log(both) - given @ np.log(given)) - (len(both) - len(given))
