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
    """The other pairs need no cover."""

    def occupancy(self, policy: Array) -> Array:
        from distcov.exact.kernels import forward

        mdp, chosen = self.mdp, policy[np.arange(self.horizon) * len(policy) // self.horizon]
        mass, pairs = forward(mdp.moves, mdp.start, chosen)[:-1], chosen + self._first_pairs
        visits = np.bincount(pairs.ravel(), mass.ravel(), mdp.states * mdp.actions)
        return visits.reshape(mdp.states, mdp.actions) / self.horizon

    def occupancy_of(self, chances: Array) -> Array:
        """That of the policy which has these probabilities at every step."""
        here, visits = self.mdp.start, np.zeros(self.mdp.states)
        for _ in range(self.horizon):
            visits += here
            here = (here[:, None] * chances).ravel() @ self._onward
        return visits[:, None] * chances / self.horizon

    def best(self, reward: Array, phases: int | None = None) -> Array:
        """The best policy. With fewer `phases` than steps, each keeps its first step's actions."""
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
        """m: the most that any policy puts on each pair. That takes an induction for each.

        If those are too many, there is one for each state, or for a sample of the states.
        """
        states = np.flatnonzero(np.isfinite(self._depths))
        reach, affordable = np.zeros(self._stays.shape), REACH_WORK / self.mdp.work(self.horizon)
        if len(states) * self.mdp.actions <= affordable:
            pairs = (self._first_pairs[states, None] + np.arange(self.mdp.actions)).ravel()
            reach.flat[pairs] = np.concatenate([*map(self._of_pairs, _blocks(pairs))])
            return reach * self.legal
        count = int(min(max(affordable, BLOCK), len(states)))
        sample = states[self._depths[states].argsort()][np.arange(count) * len(states) // count]
        reach[sample] = np.concatenate([*map(self._of_states, _blocks(sample))])
        # The others copy the nearest of them, matching the actions by how likely they are to stay.
        sources, order = self._search(sample, directed=False)[2][states], self._stays.argsort()
        reach[states[:, None], order[states]] = reach[sources[:, None], order[sources]]
        return reach * self.legal

    def _of_pairs(self, pairs: Array) -> Array:
        """In a pair's own state, its action is always best."""
        own = pairs // self.mdp.actions, np.arange(len(pairs))
        values, ahead = np.zeros((self.mdp.states, len(pairs))), self._onward[pairs].tocoo()
        for _ in range(self.horizon):
            later = np.bincount(ahead.row, ahead.data * values[ahead.col, ahead.row], len(pairs))
            values = self._backup(values)
            values[own] = 1 + later
        return self.mdp.start @ values / self.horizon

    def _of_states(self, states: Array) -> Array:
        """m(x, a) ≈ m(x) / (1 + the visits to x that taking a once loses), as under a discount.

        The loss is that at the earliest arrival.
        """
        pairs = (self._first_pairs[states, None] + np.arange(self.mdp.actions)).ravel()
        values, ahead = np.zeros((self.mdp.states, len(states))), self._onward[pairs].tocoo()
        lanes, later = np.arange(len(states)), np.zeros((self.horizon, len(pairs)))
        for step in reversed(range(self.horizon)):
            outcomes = ahead.data * values[ahead.col, ahead.row // self.mdp.actions]
            later[step] = np.bincount(ahead.row, outcomes, len(pairs))
            values = self._backup(values)
            values[states, lanes] += 1
        later = later.reshape(self.horizon, len(states), -1)[
            self._depths[states].astype(int), lanes
        ]
        losses = later.max(axis=1, keepdims=True) - later
        return (self.mdp.start @ values / self.horizon)[:, None] / (1 + losses)

    def _backup(self, values: Array) -> Array:
        from distcov.exact.kernels import backward_many

        return backward_many(self.mdp.moves, 0, values)

    @cached_property
    def _depths(self) -> Array:
        """(states,): the first step at which each can be visited, or inf."""
        return self._search(np.flatnonzero(self.mdp.start), limit=self.horizon - 1)[0]

    def _search(self, sources: Array, **options: Any) -> Any:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        moves, shape = self._onward.tocoo(), (self.mdp.states,) * 2
        graph = csr_array((moves.data, (moves.row // self.mdp.actions, moves.col)), shape)
        options |= {"unweighted": True, "min_only": True, "return_predecessors": True}
        return dijkstra(graph, indices=sources, **options)

    @cached_property
    def _onward(self) -> Any:
        """P as a sparse (pairs, states) matrix, without the outcomes that end the episode."""
        from scipy.sparse import csr_array

        mdp, moves = self.mdp, self.mdp.moves
        indices = moves.targets.astype(np.int32), moves.offsets[0].astype(np.int32)
        return csr_array((moves.probabilities, *indices), (mdp.states * mdp.actions, mdp.states))

    @cached_property
    def _stays(self) -> Array:
        table = self.mdp.table(0)
        return table.expected((table.next_states == table.pairs // table.actions) & ~table.ends)

    @cached_property
    def _first_pairs(self) -> Array:
        return np.arange(self.mdp.states) * self.mdp.actions


def _blocks(targets: Array) -> list[Array]:
    return np.split(targets, range(BLOCK, len(targets), BLOCK))
