"""Steps per second of collecting from EnvPool, beside EnvPool's own rate.

    python experiments/speed/envpool_speed.py [ID ...] [--steps=N] [--repeats=N] [--threads=N]

EnvPool's own rate is that of a bare loop of `pool.step(random actions)`, on a pool of the size
that distcov uses. It is made beforehand, resets by itself, and nothing is kept. Collecting plays
as `--algorithm=uniform` does: it makes a pool for each task, and checks every step, without and
with the experience. The three take turns, and the figures are medians. Each is given by CPU time,
of all threads, and by wall time, which other work on the machine disturbs.
"""

import argparse
import time
from collections.abc import Callable

import envpool
import numpy as np

from distcov.data import Experience
from distcov.data.experience import Ledger
from distcov.envs import Environment, EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.runs.workers import one_thread
from distcov.sampling import spending
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

TASKS = ["MiniGrid-FourRooms-v0", "MiniGrid-Empty-8x8-v0", "MiniGrid-LavaCrossingS9N1-v0"]


def bare_loop(task: str, environment: Environment, steps: int, threads: int) -> Callable[[], int]:
    size, actions = environment.task_episodes, environment.spaces.actions
    pool = envpool.make_gymnasium(task, num_envs=size, num_threads=threads)
    pool.reset()
    rng, calls = np.random.default_rng(0), max(1, steps // size)
    drawn = [actions.restore(actions.uniform(size, rng)) for _ in range(calls)]

    def play() -> int:
        for batch in drawn:
            pool.step(batch)
        return size * calls

    return play


def collecting(environment: Environment, steps: int, *, experience: bool) -> Callable[[], int]:
    spaces, horizon = environment.spaces, environment.horizon
    sampler, policy = Sampler(environment, horizon), UniformPolicy(spaces)

    def play() -> int:
        before = sampler.usage.env_steps
        sampler.experience = Experience(Ledger(spaces, horizon)) if experience else None
        spending.play(sampler, policy, steps, Seed(before))
        return sampler.usage.env_steps - before

    return play


def speeds(play: Callable[[], int]) -> tuple[float, float]:
    """By CPU time, and by wall time."""
    cpu, wall = time.process_time(), time.perf_counter()
    steps = play()
    return steps / (time.process_time() - cpu), steps / (time.perf_counter() - wall)


def main(tasks: list[str], steps: int, repeats: int, threads: int) -> None:
    print("| Task | Clock | EnvPool, steps/s | Collecting | With the experience |")
    print("|---|---|--:|--:|--:|")
    options = {"num_threads": threads} if threads else {}
    for task in tasks or TASKS:
        environment = open_environment(EnvSettings(id=f"envpool:{task}", kwargs=options))
        plays = [
            bare_loop(task, environment, steps, threads),
            *(collecting(environment, steps, experience=kept) for kept in (False, True)),
        ]
        measured = np.array([[speeds(play) for play in plays] for _ in range(repeats)])
        for clock, rates in zip(("CPU", "wall"), measured.transpose(2, 1, 0), strict=True):
            own, (plain, kept) = np.median(rates[0]), np.median(rates[1:] / rates[0], axis=1)
            print(f"| {task} | {clock} | {own:,.0f} | {plain:.0%} | {kept:.0%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="ID")
    parser.add_argument("--steps", type=int, default=100_000, help="in each measurement")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--threads", type=int, default=0, help="of each pool; 0: one for each core")
    with one_thread():
        main(**vars(parser.parse_args()))
