"""Certificates of exact planning on three Gymnasium tables. Other flags go to each run.

Exact plans draw no random number, so there is one seed.
"""

import argparse
import tempfile

import numpy as np

import distcov
from distcov.config.flags import parse_flags
from experiments.record import record

HORIZONS = {"FrozenLake8x8-v1": 30, "CliffWalking-v1": 20, "Taxi-v3": 20}


def trial(env: str, settings: dict) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        given = {"env": env, "horizon": HORIZONS[env], "wandb": "disabled", "quiet": True}
        summary = distcov.run("frozenlake", **given | settings, out=out).summary
        members = distcov.load_cover(out, step=HORIZONS[env] - 1).members
    bounds, coverability = summary["certificate"], summary["linf_coverability"]
    lower, upper = (np.array([step[side] for step in bounds]) for side in ("lower", "upper"))
    return {
        "horizon": HORIZONS[env],
        "coverability": coverability[-1],
        "lower": lower[-1],
        "upper": upper[-1],
        "members": members,
        "worst upper / coverability": (upper / coverability).max(),
        "worst upper / lower": (upper / lower).max(),
        "seconds": summary["seconds"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--envs", nargs="+", choices=HORIZONS, default=list(HORIZONS))
    options, flags = parser.parse_known_args()
    for env in options.envs:
        record(0, trial(env, parse_flags(flags)), env)
