"""A table over landmarks as a finite MDP, and whether its cells are Markov states."""

from collections.abc import Iterable

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.exact import FiniteMDP, TransitionTable
from distcov.exact.stationary import Stationary
from distcov.models.landmarks.table import MAX_ITERATIONS, LandmarkTable
from distcov.spaces.cells import hash_rows

MIN_GAIN = 0.01
"""The gain in log-likelihood, in nats per step, from which history counts as informative."""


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
    return _penalised_likelihood(triples) - _penalised_likelihood(triples[:, 1:]) > MIN_GAIN * len(
        triples
    )


def _penalised_likelihood(rows: Array) -> float:
    """The log-likelihood of the last column given the others, less its free parameters."""
    both, given = (
        np.unique(hash_rows(each), return_counts=True)[1] for each in (rows, rows[:, :-1])
    )
    return float(both @ np.log(both) - given @ np.log(given)) - (len(both) - len(given))
