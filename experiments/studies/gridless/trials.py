"""The study's two kinds of work: building a cover, and solving for goals from its data.

Both run in one process, without Ray: a cover does not depend on the number of actors.
"""

import itertools
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distcov.algorithms.solver import SolveRequest, SolverOptions
from distcov.config.layers import load_config
from distcov.config.schema import RunConfig
from distcov.data import Dataset, Episodes
from distcov.data.parts import rewarded
from distcov.errors import InputError
from distcov.policies import Cover
from distcov.runs.workers import one_thread
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import Setup, set_up
from distcov.solving.choice import candidates, solve_with
from distcov.solving.rewards import UserReward
from distcov.storage.archive import Archive, read_archive
from experiments.studies.gridless.arenas import ARENAS, NOWHERE

METHODS = {
    "linf_learned": {"name": "linf_learned"},
    "linf": {"name": "linf"},
    "maxent": {"name": "maxent", "smoothing": 1e-4},  # as `linf` is smoothed
    "rnd": {"name": "rnd"},
    "uniform": {"name": "uniform"},
}
LAST = "rnd_last"
"""The last policy of the `rnd` run, which is what RND as published returns."""
ATTEMPTS = 10
"""Episodes in which a solved policy tries for its goal."""


@dataclass(frozen=True)
class Trial:
    arena: str
    method: str
    seed: int
    steps: int
    """What exploring may take from the environment."""
    data_steps: int
    """What the cover then plays, for the count of cells and as the data for `solve`."""
    settings: dict[str, Any]
    out: Path

    def folder(self, method: str | None = None) -> Path:
        return self.out / self.arena / (method or self.method) / f"seed-{self.seed}"

    def config(self) -> RunConfig:
        arena = ARENAS[self.arena]
        values = {
            "env": arena.env,
            "horizon": arena.horizon,
            "seed": self.seed,
            "rounds": 1 if self.method == "uniform" else 10**6,
            "algorithm": METHODS["rnd" if self.method == LAST else self.method],
            "planner.episodic": False,  # the default of the two learned rewards, here given to all
        }
        return load_config(None, values | self.settings)

    def set_up(self) -> tuple[Setup, Sampler]:
        setup = set_up(self.config())
        return setup, Sampler(setup.environment, setup.problem.horizon)


@one_thread()
def explore(trial: Trial) -> dict[str, Any]:
    """Build and save the trial's cover, and list the cells and goals that it visits."""
    began, arena = time.perf_counter(), ARENAS[trial.arena]
    setup, sampler = trial.set_up()
    if trial.method == LAST:
        cover, steps = Cover.uniform(read_archive(trial.folder("rnd") / "cover").policies[-1:]), 0
    else:
        cover, steps = last_cover_within(trial.steps, setup, sampler)
    seconds = time.perf_counter() - began
    trial.folder().mkdir(parents=True, exist_ok=True)
    Archive(trial.folder() / "cover").save(cover)

    data, hidden_states = play(trial, cover, sampler)
    observations = data.spaces.observations.restore(data.observations)
    cells = arena.cells(observations) if hidden_states is None else hidden_states
    return {
        "cells": np.unique(cells).tolist(),
        "goals": np.setdiff1d((arena.goals or arena.cells)(observations), NOWHERE).tolist(),
        "env_steps": steps,
        "seconds": seconds,
    }


def last_cover_within(steps: int, setup: Setup, sampler: Sampler) -> tuple[Cover, int]:
    """The cover of the last round that ended within `steps`, and the steps that it took."""
    sampler.usage, last = setup.pilot, None
    for record in setup.config.algorithm.run(setup.problem, sampler):
        if sampler.usage.env_steps > steps:
            break
        last = record.cover, sampler.usage.env_steps
    if last is None:
        raise InputError(f"{steps:,} steps are too few for one round in {setup.environment.name}")
    return last


def play(trial: Trial, cover: Cover, sampler: Sampler) -> tuple[Dataset, Any]:
    """Exactly `data_steps` fresh steps, and their hidden states if there are any."""
    seed, batches = Seed(trial.seed).child("data"), list[Episodes]()
    for index in itertools.count():
        if (missing := trial.data_steps - sum(batch.alive.sum() for batch in batches)) <= 0:
            break
        episodes = -(-missing // sampler.horizon)
        batches.append(sampler.collect(cover, episodes, seed.child(index), hidden_states=True))
    batch = Episodes.join(batches)
    order = seed.child("order").rng().permutation(len(batch))
    data = Dataset.of(batch, sampler.spaces, order)[np.arange(trial.data_steps)]
    if batch.hidden_states is None:
        return data, None
    return data, batch.hidden_states[:-1].T[order][batch.alive.T[order]][: trial.data_steps]


@one_thread()
def reach(trial: Trial, goals: list[int]) -> dict[str, Any]:
    """For each goal, the share of episodes in which the policy from `solve`'s defaults gets there.

    The reward is 1 for each step that ends in the goal. If the data has no such step there is
    nothing to learn, and the goal counts as missed.
    """
    began, arena = time.perf_counter(), ARENAS[trial.arena]
    setup, sampler = trial.set_up()
    data, _ = play(trial, read_archive(trial.folder() / "cover"), sampler)

    def share(goal: int) -> float:
        def arrived(observations: Any, actions: Any, next_observations: Any) -> Any:
            return (arena.goals or arena.cells)(next_observations) == goal

        reward, seed = UserReward("goal", arrived, sampler.spaces), Seed(trial.seed).child(goal)
        if not reward(data).any():
            return 0.0
        parts, options = rewarded(lambda: [data], reward), SolverOptions()
        request = SolveRequest(setup.environment, parts, reward, options, seed.child("solve"))
        policy, _ = solve_with(candidates(setup.environment, options), request)
        attempts = sampler.collect(policy, ATTEMPTS, seed)
        _, episodes = np.nonzero(attempts.alive)
        return len(set(episodes[reward(attempts.transitions()) > 0])) / ATTEMPTS

    shares = [share(goal) for goal in goals]
    return {"goals": goals, "shares": shares, "seconds": time.perf_counter() - began}
