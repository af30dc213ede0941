"""The table over landmarks as an environment, for planners that learn from episodes."""

from collections.abc import Iterable

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.dynamics import Simulator
from distcov.models.landmarks.table import LandmarkTable


class TableDynamics:
    """`Dynamics` that draw the next cell from the table, and show a real observation of it."""

    def __init__(self, table: LandmarkTable, cells: Array, examples: Array) -> None:
        """`examples` has an observation for each of `cells`."""
        self._table, self._examples = table, examples
        self._example_of = np.full(table.shape[1] + 1, -1)
        self._example_of[cells] = np.arange(len(cells))
        self._cumulative = np.append(0, table.transitions.data.cumsum())

    def __call__(
        self, rows: Array, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        matrix, pairs = self._table.transitions, self._table.pairs(rows, actions)
        first, last = matrix.indptr[pairs], matrix.indptr[pairs + 1] - 1
        drawn = self._cumulative.searchsorted(self._cumulative[first] + rng.random(len(rows))) - 1
        cells = matrix.indices[drawn.clip(first, last)]
        shown = self._example_of[cells]
        arrived = np.where(shown[:, None] < 0, rows, self._examples[shown])
        return arrived, cells == self._table.shape[1]


def simulator_of(table: LandmarkTable, parts: Iterable[Dataset]) -> Simulator:
    """Episodes start where real ones did. In training they may also start in any cell."""
    unseen, kept = np.ones(table.shape[1], bool), []
    for part in parts:
        # Starts come first, so that they are among the examples.
        order = np.argsort(part.steps > 0, kind="stable")
        cells, first = np.unique(table.cells(part.observations[order]), return_index=True)
        kept.append(part[order[first[unseen[cells]]]])
        unseen[cells] = False
    data = Dataset.join(kept)
    dynamics = TableDynamics(table, table.cells(data.observations), data.observations)
    return Simulator(dynamics, data)
