"""CODEX and CODEX.R with their defaults. Other flags go to each run.

    python experiments/studies/codex.py deepsea deepsea-r frozenlake mountaincar --seeds 0 1 2

The result is the pairs tried in DeepSea, CODEX.R's return there, the worst ratio of the certificate
to C∞ on FrozenLake, and the cells of MountainCar.
Seconds are those of `distcov.run`, with Ray's start, evaluation and the report.
"""

import argparse
import json
import math
import tempfile
import time

import gymnasium as gym

import distcov
from distcov.config.flags import parse_flags
from distcov.exact import FiniteMDP, linf_coverability
from experiments.record import record

Figures = dict[str, float]


def episodes_until(result, reached) -> float:
    rows = map(json.loads, (result.folder / "metrics.jsonl").read_text().splitlines())
    return next((row["episodes"] for row in rows if reached(row)), math.inf)


def deepsea(seed, **settings) -> Figures:
    result = distcov.run("deepsea", seed=seed, **{"env.kwargs.seed": seed}, **settings)
    pairs = len(result.cover.steps) * (len(result.cover.steps) + 1)
    episodes = episodes_until(result, lambda row: row["pairs_in_data"] == pairs)
    return {"result": result.summary["pairs_in_data"], "episodes": episodes}


def deepsea_r(seed, **settings) -> Figures:
    settings |= {"algorithm": "codex_r", "env.kwargs.seed": seed}
    result = distcov.run("deepsea", seed=seed, **settings)
    episodes = episodes_until(result, lambda row: row["model_return"] > 0.98)
    return {"result": result.summary["mean_return"], "episodes": episodes}


def frozenlake(seed, **settings) -> Figures:
    summary = distcov.run("frozenlake", seed=seed, algorithm="codex", **settings).summary
    mdp = FiniteMDP.from_gymnasium(gym.make("FrozenLake8x8-v1"))
    ratios = [b["upper"] / linf_coverability(mdp, b["step"])[0] for b in summary["certificate"]]
    return {"result": max(ratios), "episodes": summary["episodes"]}


def mountaincar(seed, **settings) -> Figures:
    summary = distcov.run("mountaincar", seed=seed, algorithm="codex", **settings).summary
    return {"result": summary["states_visited"], "episodes": summary["episodes"]}


STUDIES = {
    "deepsea": deepsea,
    "deepsea-r": deepsea_r,
    "frozenlake": frozenlake,
    "mountaincar": mountaincar,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    arguments, words = parser.parse_known_args()
    for name in arguments.studies:
        for seed in arguments.seeds:
            with tempfile.TemporaryDirectory() as out:
                began = time.perf_counter()
                settings = {"out": out, "quiet": True, "wandb": "disabled", **parse_flags(words)}
                found = STUDIES[name](seed, **settings)
            record(seed, found | {"seconds": time.perf_counter() - began}, name)
