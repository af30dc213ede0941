"""Whether levels change, or observations are many symbols: the cases for `marginals`."""

from contextlib import closing

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.envs import Environment
from distcov.models.landmarks.placement import MOST_LANDMARKS, repeat_exactly
from distcov.seeds import Seed
from distcov.spaces import ActionSet
from distcov.spaces.cells import hash_rows

MANY_SYMBOLS = 16
STARTS = 16
"""Resets to compare. They take no step, so a small budget sees as many as a large one."""
OF_AN_AGENT = 6
"""Coordinates that differ if only the agent starts elsewhere: two squares of three symbols."""
NEGLIGIBLE = 0.02
"""A fraction of the pilot's steps."""


def changing_levels(pilot: Dataset, environment: Environment, seed: Seed) -> str:
    """Why no table or landmark can count these observations, if so."""
    if not repeats(pilot):
        symbols = symbols_in(pilot)
        return f"observations hold {symbols:,} flags or symbols" * (symbols >= MANY_SYMBOLS)
    if (pilot.spaces.observations.states or np.inf) <= MOST_LANDMARKS:
        return ""
    is_wide = pilot.spaces.observations.size > OF_AN_AGENT
    # A view that moves with the agent may show very little of a level at its start.
    least = 0 if _step_difference(pilot) > OF_AN_AGENT else OF_AN_AGENT
    if _start_apart(pilot) or (is_wide and _start_difference(environment, seed) > least):
        return "episodes differ in their level, and a table cannot generalise"
    return ""


def repeats(pilot: Dataset) -> bool:
    distinct = len(np.unique(hash_rows(pilot.next_observations)))
    return repeat_exactly(pilot.spaces, distinct, len(pilot))


def symbols_in(pilot: Dataset) -> int:
    """The coordinates that vary among whole numbers, whatever their dtype, if most do."""
    rows = pilot.next_observations
    varying = (rows != rows[0]).any(axis=0)
    whole = int((varying & (rows == rows.round()).all(axis=0)).sum())
    return whole if 2 * whole >= varying.sum() else 0


def _step_difference(pilot: Dataset) -> float:
    """The number of coordinates that a step changes, on average, if it changes any."""
    changed = (pilot.observations != pilot.next_observations).sum(axis=1)
    return float(changed.sum() / max(1, np.count_nonzero(changed)))


def _start_difference(environment: Environment, seed: Seed) -> float:
    """The number of coordinates in which two starts differ, on average, if they do."""
    together, rng = min(STARTS, environment.task_episodes), seed.rng()
    with closing(environment.batched()) as env:
        rows = np.concatenate([env.reset(together, rng).copy() for _ in range(0, STARTS, together)])
    starts = np.unique(environment.spaces.observations.strip(rows), axis=0)
    return float((starts[:, None] != starts).sum() / max(1, len(starts) * (len(starts) - 1)))


def _start_apart(pilot: Dataset) -> bool:
    """Whether episodes start apart, and either never meet or show only a part of their state."""
    here, there = map(hash_rows, (pilot.observations, pilot.next_observations))
    first = pilot.steps == 0
    if len(np.unique(here[first])) < max(3, first.sum() / 2):
        return False

    def varies(keys: Array, values: Array) -> float:
        """The fraction of the rows whose key comes with more than one value."""
        distinct, counts = np.unique(np.unique([keys, values], axis=1)[0], return_counts=True)
        return float(np.mean(counts[distinct.searchsorted(keys)] > 1))

    pairs = hash_rows(
        np.column_stack([here, ActionSet(pilot.spaces.actions).columns(pilot.actions)])
    )
    return varies(there, first.cumsum()) < NEGLIGIBLE or varies(pairs, there) > NEGLIGIBLE
