"""How the time and memory of one round of exact planning grow with the states."""

import argparse
import time
import tracemalloc

import numpy as np

from distcov.algorithms.linf import linf_cover
from distcov.exact import FiniteMDP, TransitionTable


def sparse_mdp(states: int, seed: int) -> FiniteMDP:
    """Four actions, each with three next states anywhere in the MDP. Episodes start anywhere."""
    rng, pairs = np.random.default_rng(seed), np.arange(4 * states).repeat(3)
    probabilities = rng.dirichlet(np.ones(3), 4 * states).ravel()
    table = TransitionTable.of(
        (states, 4), pairs, rng.integers(states, size=len(pairs)), probabilities
    )
    return FiniteMDP(np.full(states, 1 / states), (table,))


def round_cost(states: int, seed: int, rounds: int = 20) -> tuple[float, int]:
    """The seconds of one round at step 19, and the peak bytes of the MDP and one round."""
    mdp, seconds = sparse_mdp(states, seed), []
    for _ in range(5):
        began = time.perf_counter()
        linf_cover(mdp, None, 19, 1 / rounds, reference="uniform")
        seconds.append((time.perf_counter() - began) / rounds)
    tracemalloc.start()
    linf_cover(sparse_mdp(states, seed), None, 19, 1, reference="uniform")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", nargs="+", type=int, default=[200, 2000, 20_000])
    for states in parser.parse_args().states:
        seconds, peak = round_cost(states, seed=0)
        print(f"{states:,} states: {seconds * 1e3:.2f} ms, {peak / 1e6:.2f} MB")
