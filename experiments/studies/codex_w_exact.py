"""CODEX.W where the answer is known: the error of its weights, and its certificate."""

import argparse
import tempfile
from functools import partial

import numpy as np

import distcov
from distcov.algorithms.codex_w.data import fresh_datasets
from distcov.algorithms.codex_w.weights import TabularClass
from distcov.algorithms.rewards import pushforward_reward
from distcov.envs.builtin.finite import FiniteEnv
from distcov.envs.known import KnownMDP
from distcov.exact import FiniteMDP, LowRankMDP
from distcov.policies import Cover, TablePolicy, UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from experiments.record import record

STATES, ACTIONS, STEP = 5, 2, 2
SIZES = 250, 1000, 4000, 16_000, 64_000
PLAYERS = {  # the algorithm, and whether states are seen as vectors
    "codex_w, numbers": ("codex_w", False),
    "codex_w, vectors": ("codex_w", True),
    "true weights": ("pushforward", False),
    "uniform": ("uniform", False),
}


def hellinger_error(episodes: int, seed: int) -> float:
    """The mean over fresh D₂ of (√ŵ − √w)², in round 3 on a random MDP."""
    rng = np.random.default_rng(seed)
    moves = rng.dirichlet(np.full(STATES, 2), (STATES, ACTIONS))
    known = KnownMDP.of(FiniteMDP.from_arrays(np.full(STATES, 1 / STATES), moves))
    tables = rng.integers(ACTIONS, size=(2, STEP, STATES))
    visits = sum(known.mdp.occupancy(table, STEP).sum(axis=1) for table in tables)

    sampler, previous = Sampler(known, STEP + 1), Cover.uniform([UniformPolicy(known.spaces)])
    policies = [TablePolicy(known.spaces, table) for table in tables]
    data = fresh_datasets(sampler, previous, policies, STEP, episodes, Seed(seed))
    weights = TabularClass().fit(known.spaces, data, Seed(seed)).weights

    fresh = fresh_datasets(sampler, previous, policies, STEP, 2000, Seed(seed).child(0)).second
    here, there = known.states(fresh.observations), known.states(fresh.next_observations)
    true = pushforward_reward(moves[here, fresh.actions, there], visits[there])
    return np.square(np.sqrt(weights(fresh)) - np.sqrt(true)).mean()


def uphill(seed: int, vectors: bool) -> FiniteEnv:
    """A noisy low-rank MDP: 50 states, 4 actions, and 5 latents that overlap in what they emit.

    In each state one action tends to the next latent up, and the others to a random lower one.
    Without such a slope, as in `distcov/LowRankMDP-v0`, uniform play is already a good cover.
    """
    rng = np.random.default_rng(seed)
    emissions = rng.dirichlet(np.full(50, 0.1), 5)
    level = emissions.argmax(axis=0)
    aims = rng.integers(np.maximum(level, 1)[:, None], size=(50, 4))
    aims[np.arange(50), rng.integers(4, size=50)] = np.minimum(level + 1, 4)
    features = 0.8 * np.eye(5)[aims] + 0.2 * rng.dirichlet(0.3 ** np.arange(5), (50, 4))
    mdp = LowRankMDP(emissions[0], features, emissions.T).mdp
    return FiniteEnv(mdp, vectors=rng.standard_normal((50, 16)) if vectors else None)


def certificate(algorithm: str, seed: int, horizon: int, vectors: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        summary = distcov.run(
            env=partial(uphill, seed, vectors),
            algorithm=algorithm,
            seed=seed,
            horizon=horizon,
            rounds=8,
            epsilon=0.01,
            evaluation={"episodes": 0},
            actors=0,
            wandb="disabled",
            out=scratch,
            quiet=True,
        ).summary
    return {side: summary["certificate"][-1][side] for side in ("lower", "upper")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    parser.add_argument("--horizon", type=int, default=5)
    arguments = parser.parse_args()
    for seed in arguments.seeds:
        record(seed, {f"n = {size}": hellinger_error(size, seed) for size in SIZES}, "error")
        for name, (algorithm, vectors) in PLAYERS.items():
            record(seed, certificate(algorithm, seed, arguments.horizon, vectors), name)


if __name__ == "__main__":
    main()
