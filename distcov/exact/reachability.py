"""The maximum probability of reaching each state, on which most bounds are built."""

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError, checked_step
from distcov.exact.mdp import FiniteMDP

MAX_WORK = 3 * 10**10
"""About ten seconds. One backward induction for each state makes this quadratic in the states."""
BLOCK = 64
"""Target states whose inductions run in one batch."""


def reachable(mdp: FiniteMDP, step: int) -> Array:
    """(states,) bool: whether any policy can be in each state at `step`. The cost is linear."""
    found = mdp.start > 0
    for table in map(mdp.table, range(checked_step(step))):
        found = table.push(np.repeat(found, mdp.actions)) > 0
    return found


def reach(mdp: FiniteMDP, step: int) -> Array:
    """m(x) = max over π of d^π(x) at `step`: (states,). It is also m(x, a), for every action."""
    if checked_step(step) not in mdp.cache:
        stationary = len(mdp.tables) == 1
        _check_work(mdp.states * mdp.work(step))
        found = _inductions(mdp, step, None if stationary else reachable(mdp, step))
        # With one table, an induction that has k steps to go gives the answer for step k.
        for steps in range(step + 1) if stationary else [step]:
            mdp.cache[steps] = found[steps]
    return mdp.cache[step]


def reach_of_all_steps(mdp: FiniteMDP, horizon: int) -> Array:
    """`reach` at each step: (horizon, states). Fails up front if that would take too long."""
    steps = horizon - 1 if len(mdp.tables) == 1 else horizon * (horizon - 1) // 2
    _check_work(mdp.states * mdp.work(steps))
    return np.array([reach(mdp, step) for step in reversed(range(horizon))])[::-1]


def _inductions(mdp: FiniteMDP, step: int, wanted: Array | None) -> Array:
    """(step + 1, states): row k holds the reach with k steps to go, for the `wanted` targets."""
    from distcov.exact.kernels import backward_many

    found = np.zeros((step + 1, mdp.states))
    found[0] = mdp.start
    targets = np.arange(mdp.states) if wanted is None else np.flatnonzero(wanted)
    starts = np.flatnonzero(mdp.start)
    for first in range(0, len(targets) if step else 0, BLOCK):
        block = targets[first : first + BLOCK]
        values = (np.arange(mdp.states)[:, None] == block).astype(np.float64)
        for done in range(1, step + 1):
            values = backward_many(mdp.moves, step - done, values)
            found[done, block] = mdp.start[starts] @ values[starts]
    found.flags.writeable = False
    return found


def _check_work(work: int) -> None:
    if work > MAX_WORK:
        raise InputError(
            f"finding how far each state can be reached would take {work:.1e} operations "
            f"(states × steps × the table's size), and the limit is {MAX_WORK:.0e}"
        )
