"""Cells that are fixed before the run: a grid, exact observations, or the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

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
        problem: Any,
        *,
        on_arrival: bool = False,
    ) -> "CellReward":
        """Apply `formula` to the mass of `visits`, with a row of zeros for the other cells.

        `problem` gives the spaces and the cells.
        """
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
