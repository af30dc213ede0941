"""One policy of the paper's protocol on one core: `reinforce` against the textbook loop."""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import textbook
import torch

from distcov.config.layers import load_config
from distcov.planners.planner import PlanRequest
from distcov.runs.workers import one_thread
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import set_up

GYMNASIUM = {"mountaincar": "MountainCarContinuous-v0", "pendulum": "Pendulum-v1"}
UPDATES = 1000


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """On the clock, and of CPU."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", choices=GYMNASIUM, default="mountaincar")
    parser.add_argument("--seeds", type=int, default=10, help="policies that the planner trains")
    parser.add_argument(
        "--textbook-updates", type=int, default=UPDATES, help="time this many, and scale up"
    )
    arguments = parser.parse_args()

    setup = set_up(load_config(f"paper-{arguments.env}", {}))
    problem, algorithm = setup.problem, setup.config.algorithm
    sampler = Sampler(setup.environment, problem.horizon)
    rounds = algorithm.run(problem, sampler)
    next(rounds)
    # The second round compiles or loads the kernels, and leaves a real reward to plan for.
    reward = algorithm.reward(next(rounds).state, problem)

    planned = [
        seconds(partial(problem.planner.plan, PlanRequest(reward), sampler, Seed(seed)))
        for seed in range(arguments.seeds)
    ]
    fast = [statistics.median(times) for times in zip(*planned, strict=True)]

    torch.manual_seed(0)
    env = gym.make(GYMNASIUM[arguments.env]).unwrapped
    env.reset(seed=0)
    train = partial(
        textbook.train, textbook.new_network(env.observation_space.shape[0]), env, reward
    )
    train(1)  # torch loads parts of itself on first use
    share = arguments.textbook_updates / UPDATES
    slow = [each / share for each in seconds(partial(train, arguments.textbook_updates))]

    print(f"{'One policy: 1,000 updates of 400 steps':<44}{'clock':>8}{'CPU':>8}")
    for label, (wall, cpu) in {
        f"reinforce, median of {arguments.seeds} (s)": fast,
        f"reinforce, slowest of {arguments.seeds} (s)": map(max, zip(*planned, strict=True)),
        f"textbook loop, from {arguments.textbook_updates:,} updates (s)": slow,
        "times as fast": (slow[0] / fast[0], slow[1] / fast[1]),
    }.items():
        print(f"{label:<44}{wall:8.2f}{cpu:8.2f}")


if __name__ == "__main__":
    with one_thread():
        main()
