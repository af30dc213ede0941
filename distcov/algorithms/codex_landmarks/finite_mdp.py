"""A table over landmarks as a finite MDP, and whether its cells are Markov states."""

from collections.abc import Iterable

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.exact import FiniteMDP, Table
from distcov.exact.stationary import Stationary
from distcov.models.landmarks.table import MOST_ITERATIONS, LandmarkTable
from distcov.spaces.cells import hash_rows

LEAST_GAIN = 0.01
"""In nats for each step."""


def model_of(table: LandmarkTable, horizon: int) -> Stationary:
    """Its arrays are (cells, actions).

    An untried action does what the others did in its cell, so no plan gains by it. An action that
    was never legal ends the episode.
    """
    from scipy.sparse import csr_array, diags_array

    (actions, cells), tries = table.shape, table.tries.ravel()
    pairs, legal = np.arange(tries.size), table.legality.ravel() > 0
    visits = table.tries.sum(axis=0)[pairs % cells]
    of_cell = csr_array((np.ones(len(pairs)), (pairs, pairs % cells)))
    usual = of_cell.T @ diags_array(tries / visits.clip(1)) @ table.transitions
    guessed = (tries == 0) & (visits > 0)
    moves = diags_array(1.0 * ~guessed) @ table.transitions
    moves = (moves + diags_array(1.0 * guessed) @ of_cell @ usual).tocoo()
    sources, ends = moves.row % cells * actions + moves.row // cells, moves.col == cells
    step = Table.of(
        (cells, actions), sources, moves.col % cells, moves.data, ends | ~legal[moves.row]
    )
    mdp = FiniteMDP(table.starts / table.starts.sum(), (step,))
    return Stationary(mdp, min(horizon, MOST_ITERATIONS), table.legality.T > 0)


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
    return _fit(triples) - _fit(triples[:, 1:]) > LEAST_GAIN * len(triples)


def _fit(rows: Array) -> float:
    """The log-likelihood of the last column given the others, less its free parameters."""
    both, given = (
        np.unique(hash_rows(each), return_counts=True)[1] for each in (rows, rows[:, :-1])
    )
    return float(both @ np.log(both) - given @ np.log(given)) - (len(both) - len(given))
