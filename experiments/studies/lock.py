"""CODEX.W on the combination lock, beside uniform play. Other flags go to `distcov run lock`.

The seed of a run also draws its lock. Seconds are from process start to exit, and memory is the
peak over the whole process tree. A cover is judged on the lock's hidden chain: only how often a
policy takes each action in each hidden state is sampled, and the rest is exact.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import distcov
from distcov.algorithms.pushforward import pushforward_cover
from distcov.envs.builtin.lock import Lock
from distcov.exact import FiniteMDP, pushforward_relaxation
from distcov.policies import UniformPolicy
from experiments.record import record

OBSERVATIONS = 5000
"""Drawn for each hidden state and step."""


def hidden_chain(lock: Lock) -> FiniteMDP:
    live, states = np.arange(lock.dead), lock.dead + 1
    start = np.append(np.full(lock.dead, 1 / lock.dead), 0)
    moves = np.zeros((lock.horizon, states, lock.action_space.n, states))
    moves[..., lock.dead] = 1
    moves[np.arange(lock.horizon)[:, None], live, lock.combination] = start
    return FiniteMDP.from_arrays(start, moves)


def judge(lock: Lock, cover: distcov.Cover, rounds: int) -> tuple[list[float], float]:
    """How likely each member is to be alive at the last step, and the mixture's pushforward
    objective there, as a multiple of that of Algorithm 2 with true weights."""
    chain, last, rng = hidden_chain(lock), lock.horizon - 1, np.random.default_rng(0)
    hidden = np.repeat(np.arange(chain.states), OBSERVATIONS)

    tables = np.zeros((cover.members, last, chain.states, chain.actions))
    for step in range(last):
        observations = lock.observe(hidden, step, rng)
        for table, policy in zip(tables, cover.policies, strict=True):
            choices = policy.probabilities(observations, step)
            table[step] = choices.reshape(chain.states, OBSERVATIONS, -1).mean(axis=1)
    alive = [chain.occupancy(table, last)[: lock.dead].sum() for table in tables]

    epsilon = 1 / rounds
    true = pushforward_cover(chain, None, last, epsilon)
    learned, best = (
        pushforward_relaxation(chain, chain.mixture_occupancy(*mixture, last), last, epsilon)
        for mixture in ((cover.weights, tables), (true.weights, [p.actions for p in true.policies]))
    )
    return alive, learned / best


def measured(flags: list[str]) -> tuple[float, float]:
    """Run the command. Returns its seconds and its peak memory in GB."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "distcov", "run", "lock", "--quiet", *flags])
    while process.poll() is None:
        with suppress(psutil.Error):
            tree = process, *process.children(recursive=True)
            peak = max(peak, sum(each.memory_info().rss for each in tree))
        time.sleep(0.2)
    if process.returncode:
        sys.exit(process.returncode)
    return time.perf_counter() - began, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--horizon", type=int, default=25)
    parser.add_argument("--live-states", type=int, default=2)
    parser.add_argument("--actions", type=int, default=10)
    parser.add_argument("--noise", type=float, default=0.1)
    arguments, flags = parser.parse_known_args()
    shape = {name: value for name, value in vars(arguments).items() if name != "seeds"}
    flags = [f"--horizon={shape.pop('horizon')}", "--wandb.mode=offline", *flags]

    for seed in arguments.seeds:
        kwargs = shape | {"seed": seed}
        lock = Lock(arguments.horizon, **kwargs)
        with tempfile.TemporaryDirectory() as scratch:
            own = [f"--env.kwargs.{name}={value}" for name, value in kwargs.items()]
            seconds, memory = measured([*flags, *own, f"--seed={seed}", f"--out={scratch}"])
            episodes = json.loads(Path(scratch, "summary.json").read_text())["episodes"]
            cover = distcov.load_cover(scratch, step=lock.horizon - 1)
        alive, ratio = judge(lock, cover, rounds=cover.members)
        figures = {"alive": max(alive), "objective / true": ratio, "episodes": episodes}
        record(seed, figures | {"seconds": seconds, "memory GB": memory}, "codex_w")

    uniform = distcov.Cover.uniform([UniformPolicy(cover.policies[0].spaces)])
    alive, ratio = judge(lock, uniform, rounds=cover.members)
    record(seed, {"alive": alive[0], "objective / true": ratio, "episodes": 0}, "uniform")


if __name__ == "__main__":
    main()
