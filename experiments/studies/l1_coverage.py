"""Compares a run's estimates of its own coverage with the truth.

    python experiments/studies/l1_coverage.py table --env=FrozenLake-v1 --horizon=20 --steps=20000
    python experiments/studies/l1_coverage.py unseen --env=Acrobot-v1 --steps=100000
    python experiments/studies/l1_coverage.py squares --env=distcov/Maze-v0 --steps=100000

`table` hides the environment's table from the run, and then computes L1-Coverage in it. `unseen`
plays fresh episodes. `squares` gives the share of a maze's rarest unit square in them. Other flags
go to `distcov run`.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import distcov
from distcov.config.flags import parse_flags
from distcov.config.layers import load_config
from distcov.exact import FiniteMDP
from distcov.exact.stationary import Stationary
from distcov.policies import Cover
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import set_up
from distcov.storage.experience import open_experience
from experiments.record import record


class Hidden(gym.Env):
    """An environment of Gymnasium, without the table that it publishes."""

    def __init__(self, name: str) -> None:
        self._env = gym.make(name).unwrapped
        self.observation_space = self._env.observation_space
        self.action_space = self._env.action_space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        return self._env.reset(seed=seed)[0], {}

    def step(self, action: Any) -> tuple[Any, ...]:
        return *self._env.step(int(action))[:4], {}


def true_coverage(env: gym.Env, cover: Cover, horizon: int, epsilon: float) -> dict[str, float]:
    mdp = FiniteMDP.from_gymnasium(env)
    model, states, occupancy = Stationary(mdp, horizon), np.arange(mdp.states), 0
    for weight, policy in zip(cover.weights, cover.policies, strict=True):
        chances = [policy.probabilities(states, step) for step in range(horizon)]
        occupancy += weight * mdp.occupancies(chances, horizon).mean(axis=0)
    uniform = model.occupancy_of(np.full((mdp.states, mdp.actions), 1 / mdp.actions))
    return {
        "coverability": model.reach.sum(),
        "uniform": model.l1_coverage(uniform, epsilon),
        "cover": model.l1_coverage(occupancy, epsilon),
    }


def trial(options: argparse.Namespace, settings: dict[str, Any], out: Path) -> dict[str, float]:
    began = time.perf_counter()
    result = distcov.run(**settings, out=out, quiet=True)
    figures = {"seconds": time.perf_counter() - began, "members": result.cover.members}
    last = (out / "metrics.jsonl").read_text().splitlines()[-1]
    figures["seconds of the last round"] = json.loads(last)["time/learn"]
    estimates, setup = result.summary["coverage"], set_up(load_config(out / "config.yaml", {}))
    cells, horizon = setup.problem.cells, setup.problem.horizon
    if options.case == "table":
        truth = true_coverage(gym.make(options.env), result.cover, horizon, estimates["epsilon"])
        return figures | truth | {"estimate": estimates["l1_coverage"]}
    sampler = Sampler(setup.environment, horizon)
    batches = sampler.stream(result.cover, options.episodes, Seed(0).child("fresh"))
    rows = np.concatenate([batch.transitions().observations for batch in batches])
    known = [cells.keys(part.observations) for part in open_experience(out, "it").datasets()]
    unseen = 1 - np.isin(cells.keys(rows), np.concatenate(known)).mean()
    figures |= {"unseen": unseen, "estimate": estimates["unseen"]}
    if options.case == "squares":
        counts = np.unique(np.rint(rows * 0.999999), axis=0, return_counts=True)[
            1
        ]  # a wall is at .5
        figures |= {"squares": len(counts), "rarest": counts.min() / len(rows)}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("case", choices=["table", "unseen", "squares"])
    parser.add_argument("--env", required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--episodes", type=int, default=500, help="fresh ones")
    options, flags = parser.parse_known_args()
    env: dict[str, Any] = {"id": options.env}
    if options.case == "table":
        env = {"id": f"{__file__}:Hidden", "kwargs": {"name": options.env}}
    given = {"env": env, "actors": 0, "wandb": "disabled", "evaluation.episodes": 0}
    for seed in options.seeds:
        with tempfile.TemporaryDirectory() as out:
            figures = trial(options, given | parse_flags(flags) | {"seed": seed}, Path(out))
        record(seed, figures)


if __name__ == "__main__":
    main()
