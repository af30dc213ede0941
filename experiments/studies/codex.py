"""CODEX and CODEX.R with their defaults. Other flags go to each run.

    python experiments/studies/codex.py deepsea deepsea-r frozenlake mountaincar --seeds 0 1 2

Seconds are those of `distcov.run`, with Ray's start, evaluation and the report.
"""

import argparse
import json
import tempfile
import time

import gymnasium as gym

import distcov
from distcov.config.flags import parse_flags
from distcov.exact import FiniteMDP, linf_coverability


def first_round(result, reached) -> str:
    rows = map(json.loads, (result.folder / "metrics.jsonl").read_text().splitlines())
    return next((f"after {row['episodes']:,} episodes" for row in rows if reached(row)), "never")


def deepsea(seed, **settings) -> str:
    result = distcov.run("deepsea", seed=seed, **{"env.kwargs.seed": seed}, **settings)
    size = len(result.cover.steps)
    pairs, summary = size * (size + 1), result.summary
    when = first_round(result, lambda row: row["pairs_in_data"] == pairs)
    return f"{summary['pairs_in_data']} of {pairs} pairs; all {when}; {summary['members']} members"


def deepsea_r(seed, **settings) -> str:
    settings |= {"algorithm": "codex_r", "env.kwargs.seed": seed}
    result = distcov.run("deepsea", seed=seed, **settings)
    when, summary = first_round(result, lambda row: row["model_return"] > 0.98), result.summary
    return (
        f"greedy returns {summary['mean_return']:.3f}, best {when}; "
        f"average returns {summary['average_policy']['mean_return']:.3f}"
    )


def frozenlake(seed, **settings) -> str:
    summary = distcov.run("frozenlake", seed=seed, algorithm="codex", **settings).summary
    mdp = FiniteMDP.from_gymnasium(gym.make("FrozenLake8x8-v1"))
    ratios = [b["upper"] / linf_coverability(mdp, b["step"])[0] for b in summary["certificate"]]
    return f"upper bound at most {max(ratios):.2f} C∞; {summary['episodes']:,} episodes"


def mountaincar(seed, **settings) -> str:
    summary = distcov.run("mountaincar", seed=seed, algorithm="codex", **settings).summary
    return (
        f"the cover visits {summary['states_visited']} cells, and the {summary['episodes']} real "
        f"episodes {summary['cells_in_data']}"
    )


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
            print(
                f"{name:12} seed {seed}  {time.perf_counter() - began:5.0f} s  {found}", flush=True
            )
