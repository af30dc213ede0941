"""Detecting the cases for `marginals`: levels that change, or observations of many symbols."""

from contextlib import closing

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.envs import Environment
from distcov.models.landmarks.placement import MAX_LANDMARKS, repeat_exactly
from distcov.seeds import Seed
from distcov.spaces import ActionSet
from distcov.spaces.cells import hash_rows

MANY_SYMBOLS = 16
STARTS = 16
"""Resets to compare. They take no step, so a small budget sees as many as a large one."""
AGENT_COORDINATES = 6
"""How many coordinates differ if only the agent has moved: two squares of three symbols."""
NEGLIGIBLE = 0.02
"""A share of the pilot's steps that counts as none."""


def changing_levels(pilot: Dataset, environment: Environment, seed: Seed) -> str:
    """The reason why a table or landmarks cannot count these observations, or "" if they can."""
    if not repeats(pilot):
        if (symbols := symbols_in(pilot)) >= MANY_SYMBOLS:
            return f"observations hold {symbols:,} flags or symbols"
        return ""
    if (pilot.spaces.observations.states or np.inf) <= MAX_LANDMARKS:
        return ""
    is_wide = pilot.spaces.observations.size > AGENT_COORDINATES
    # A view that moves with the agent may show very little of a level at its start.
    least = 0 if _step_difference(pilot) > AGENT_COORDINATES else AGENT_COORDINATES
    if _start_apart(pilot) or (is_wide and _start_difference(environment, seed) > least):
        return "episodes differ in their level, and a table cannot generalise"
    return ""


def repeats(pilot: Dataset) -> bool:
    """Whether observations repeat often enough to be their own landmarks."""
    distinct = len(np.unique(hash_rows(pilot.next_observations)))
    return repeat_exactly(pilot.spaces, distinct, len(pilot))


def symbols_in(pilot: Dataset) -> int:
    """The number of varying coordinates that hold only integers, or 0 if most do not."""
    rows = pilot.next_observations
    varying = (rows != rows[0]).any(axis=0)
    whole = int((varying & (rows == rows.round()).all(axis=0)).sum())
    return whole if 2 * whole >= varying.sum() else 0


def _step_difference(pilot: Dataset) -> float:
    """The mean number of coordinates that a step changes, over the steps that change any."""
    changed = (pilot.observations != pilot.next_observations).sum(axis=1)
    return float(changed.sum() / max(1, np.count_nonzero(changed)))


def _start_difference(environment: Environment, seed: Seed) -> float:
    """The mean Hamming distance between distinct initial observations."""
    together, rng = min(STARTS, environment.task_episodes), seed.rng()
    with closing(environment.batched()) as env:
        rows = np.concatenate([env.reset(together, rng).copy() for _ in range(0, STARTS, together)])
    starts = np.unique(environment.spaces.observations.strip(rows), axis=0)
    return float((starts[:, None] != starts).sum() / max(1, len(starts) * (len(starts) - 1)))


def _start_apart(pilot: Dataset) -> bool:
    """Whether episodes start apart, and then either never meet or look non-deterministic."""
    here, there = map(hash_rows, (pilot.observations, pilot.next_observations))
    first = pilot.steps == 0
    if len(np.unique(here[first])) < max(3, first.sum() / 2):
        return False

    def ambiguous_share(keys: Array, values: Array) -> float:
        """The fraction of the rows whose key comes with more than one value."""
        distinct, counts = np.unique(np.unique([keys, values], axis=1)[0], return_counts=True)
        return float(np.mean(counts[distinct.searchsorted(keys)] > 1))

    actions = ActionSet(pilot.spaces.actions).columns(pilot.actions)
    pairs = hash_rows(np.column_stack([here, actions]))
    never_meet = ambiguous_share(there, first.cumsum()) < NEGLIGIBLE
    return never_meet or ambiguous_share(pairs, there) > NEGLIGIBLE
