"""L1-Coverage of a stationary cover, whose occupancy is averaged over the steps of an episode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import BLOCK
from distcov.exact.rivals import ratio

REACH_WORK = 2e9
"""Operations for finding m: about a second. A larger MDP gets an approximation."""


@dataclass(frozen=True, eq=False)
class Stationary:
    """An MDP with one table, under a time limit. Arrays over pairs are (states, actions).

    A policy is integer actions (phases, states). Phases are equal parts of the horizon.
    """

    mdp: FiniteMDP
    horizon: int
    legal: Array | bool = True
    """Which pairs are legal. Illegal pairs need no cover."""

    def occupancy(self, policy: Array) -> Array:
        """The occupancy of a deterministic policy, averaged over the horizon."""
        from distcov.exact.kernels import forward

        mdp, chosen = self.mdp, policy[np.arange(self.horizon) * len(policy) // self.horizon]
        mass, pairs = forward(mdp.moves, mdp.start, chosen)[:-1], chosen + self._first_pairs
        visits = np.bincount(pairs.ravel(), mass.ravel(), mdp.states * mdp.actions)
        return visits.reshape(mdp.states, mdp.actions) / self.horizon

    def occupancy_of(self, probabilities: Array) -> Array:
        """The occupancy of a stationary policy with these action `probabilities`."""
        here, visits = self.mdp.start, np.zeros(self.mdp.states)
        for _ in range(self.horizon):
            visits += here
            here = (here[:, None] * probabilities).ravel() @ self._transitions
        return visits[:, None] * probabilities / self.horizon

    def best(self, reward: Array, phases: int | None = None) -> Array:
        """The optimal policy. A phase of several steps uses the actions of its first step."""
        from distcov.exact.kernels import backward

        chosen = np.empty((self.horizon, len(reward)), np.min_scalar_type(self.mdp.actions - 1))
        backward(self.mdp.moves, np.broadcast_to(reward, (self.horizon, *reward.shape)), chosen)
        phases = min(phases or self.horizon, self.horizon)
        return chosen[-(-np.arange(phases) * self.horizon // phases)]

    def l1_coverage(self, occupancy: Array, epsilon: float) -> float:
        """max over π of E^π[m / (dᵖ + ε m)]: the chord bound of `certify`, and at most 1 / ε."""
        slopes = ratio(self.reach, occupancy + epsilon * self.reach)
        return float(np.vdot(self.occupancy(self.best(slopes)), slopes))

    @cached_property
    def reach(self) -> Array:
        """m(x, a) = max over π of d^π(x, a), by one backward induction for each pair.

        If that exceeds `REACH_WORK`, m is approximated from one induction for each state, or for
        each of a sample of states.
        """
        states = np.flatnonzero(np.isfinite(self._depths))
        reach, affordable = (
            np.zeros(self._stay_probabilities.shape),
            REACH_WORK / self.mdp.work(self.horizon),
        )
        if len(states) * self.mdp.actions <= affordable:
            pairs = (self._first_pairs[states, None] + np.arange(self.mdp.actions)).ravel()
            reach.flat[pairs] = np.concatenate([*map(self._pair_reach, _blocks(pairs))])
            return reach * self.legal
        count = int(min(max(affordable, BLOCK), len(states)))
        sample = states[self._depths[states].argsort()][np.arange(count) * len(states) // count]
        reach[sample] = np.concatenate([*map(self._approximate_reach, _blocks(sample))])
        # Other states copy the nearest sampled one, with actions matched by their P(x | x, a).
        sources, order = (
            self._breadth_first(sample, directed=False)[2][states],
            self._stay_probabilities.argsort(),
        )
        reach[states[:, None], order[states]] = reach[sources[:, None], order[sources]]
        return reach * self.legal

    def _pair_reach(self, pairs: Array) -> Array:
        """m for each of `pairs`. Its optimal policy always takes the pair's action in its state."""
        own = pairs // self.mdp.actions, np.arange(len(pairs))
        values, ahead = np.zeros((self.mdp.states, len(pairs))), self._transitions[pairs].tocoo()
        for _ in range(self.horizon):
            later = np.bincount(ahead.row, ahead.data * values[ahead.col, ahead.row], len(pairs))
            values = self._backup(values)
            values[own] = 1 + later
        return self.mdp.start @ values / self.horizon

    def _approximate_reach(self, states: Array) -> Array:
        """m(x, a) ≈ m(x) / (1 + L), which would be exact under a discount.

        L is the expected number of later visits to x that are lost by taking a once, at the
        earliest step at which x can be reached.
        """
        pairs = (self._first_pairs[states, None] + np.arange(self.mdp.actions)).ravel()
        values, ahead = np.zeros((self.mdp.states, len(states))), self._transitions[pairs].tocoo()
        lanes, later = np.arange(len(states)), np.zeros((self.horizon, len(pairs)))
        for step in reversed(range(self.horizon)):
            outcomes = ahead.data * values[ahead.col, ahead.row // self.mdp.actions]
            later[step] = np.bincount(ahead.row, outcomes, len(pairs))
            values = self._backup(values)
            values[states, lanes] += 1
        earliest = self._depths[states].astype(int)
        later = later.reshape(self.horizon, len(states), -1)[earliest, lanes]
        losses = later.max(axis=1, keepdims=True) - later
        return (self.mdp.start @ values / self.horizon)[:, None] / (1 + losses)

    def _backup(self, values: Array) -> Array:
        from distcov.exact.kernels import backward_many

        return backward_many(self.mdp.moves, 0, values)

    @cached_property
    def _depths(self) -> Array:
        """(states,): the first step at which each can be visited, or inf."""
        return self._breadth_first(np.flatnonzero(self.mdp.start), limit=self.horizon - 1)[0]

    def _breadth_first(self, sources: Array, **options: Any) -> Any:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        moves, shape = self._transitions.tocoo(), (self.mdp.states,) * 2
        graph = csr_array((moves.data, (moves.row // self.mdp.actions, moves.col)), shape)
        options |= {"unweighted": True, "min_only": True, "return_predecessors": True}
        return dijkstra(graph, indices=sources, **options)

    @cached_property
    def _transitions(self) -> Any:
        """P as a sparse (pairs, states) matrix, without the outcomes that end the episode."""
        from scipy.sparse import csr_array

        mdp, moves = self.mdp, self.mdp.moves
        indices = moves.targets.astype(np.int32), moves.offsets[0].astype(np.int32)
        return csr_array((moves.probabilities, *indices), (mdp.states * mdp.actions, mdp.states))

    @cached_property
    def _stay_probabilities(self) -> Array:
        """P(x | x, a)"""
        table = self.mdp.table(0)
        return table.expected((table.next_states == table.pairs // table.actions) & ~table.ends)

    @cached_property
    def _first_pairs(self) -> Array:
        return np.arange(self.mdp.states) * self.mdp.actions


def _blocks(targets: Array) -> list[Array]:
    return np.split(targets, range(BLOCK, len(targets), BLOCK))
