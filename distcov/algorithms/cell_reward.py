"""Rewards on cells that are fixed before the run: a grid, exact observations, or the user's own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.rewards import linf_reward, rescaled
from distcov.arrays import Array
from distcov.data import Transitions
from distcov.sampling.occupancy import Occupancy
from distcov.spaces import Cells, Spaces


@dataclass(frozen=True)
class CellReward:
    """A reward that depends on the cell and the action alone."""

    spaces: Spaces
    cells: Cells
    visits: Occupancy
    table: Array
    """(visited cells + 1, actions). The last row is for all the cells not visited yet."""
    on_arrival: bool = False
    """Pay for the cell that a step leads to, and not for the one it leaves."""

    @classmethod
    def of(
        cls,
        formula: Callable[[Array], Array],
        visits: Occupancy,
        problem: Problem,
        *,
        on_arrival: bool = False,
    ) -> "CellReward":
        """Apply `formula` to the mass of `visits`, with a row of zeros for the other cells."""
        mass = np.pad(visits.mass, ((0, 1), (0, 0)))
        table = np.broadcast_to(formula(mass), mass.shape)
        return cls(problem.spaces, problem.cells, visits, table, on_arrival)

    def __call__(self, transitions: Transitions) -> Array:
        rows = transitions.next_observations if self.on_arrival else transitions.observations
        columns = self.spaces.actions.group(transitions.actions)
        return self.table[self.visits.rows_of(self.cells.keys(rows)), columns]


def shared(reward: Callable[[Transitions], Array], cells: Cells) -> Callable[[Transitions], Array]:
    """`reward`, divided by the number of transitions in the batch that leave the same cell.

    Where new cells never run out, most episodes start in one, and standing still in it would earn
    the full reward at every step.
    """

    def divided(transitions: Transitions) -> Array:
        keys = cells.keys(transitions.observations)
        _, cell, visits = np.unique(keys, return_inverse=True, return_counts=True)
        return reward(transitions) / visits[cell]

    return divided


def stationary_linf_reward(visits: Occupancy, problem: Problem) -> CellReward:
    """Algorithm 1's reward as in the paper's experiments, scaled to [0, 1].

    With μ uniform on the pairs and C∞ = 1/μ, μ is a mere factor, so the pairs need not be counted.
    The experiments also shrink C∞ by ε, to favour the unvisited pairs more.
    """
    return CellReward.of(
        lambda mass: rescaled(linf_reward(mass, 1.0, problem.epsilon)), visits, problem
    )
