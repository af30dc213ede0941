"""How collecting scales with actors, and what tasks and rounds cost.

    python experiments/speed/actor_scaling.py
    python experiments/speed/actor_scaling.py --default

Speeds are the median of three collections, after every actor has started. With `--default` it
times the whole of `distcov run` instead, from start to exit, on a simulator that sleeps.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import gymnasium as gym
import numpy as np

import distcov
from distcov.envs import EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.sampling.machine import available_cpus
from distcov.sampling.ray.actor import dumps
from distcov.sampling.ray.cluster import ray_cluster
from distcov.sampling.ray.pool import ActorPool
from distcov.sampling.sampler import Sampler
from distcov.sampling.workers import InProcess
from distcov.seeds import Seed
from experiments.record import record


class Slow(gym.Env):
    """Each step either computes for a while or sleeps for 1 ms."""

    observation_space = gym.spaces.Box(0, 1, (2,))
    action_space = gym.spaces.Discrete(2)

    def __init__(self, sleeps: bool) -> None:
        self.sleeps = sleeps

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.random(2, np.float32), {}

    def step(self, action):
        if self.sleeps:
            time.sleep(0.001)
        else:
            sum(number * number for number in range(15_000))
        return self.np_random.random(2, np.float32), 0.0, False, False, {}


class Drift(gym.Env):
    """A point that actions push along `size` axes. Each step sleeps."""

    def __init__(self, size: int, seconds: float) -> None:
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size,))
        self.action_space, self.seconds = gym.spaces.Box(-1, 1, (size,)), seconds

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = np.zeros(self.observation_space.shape, np.float32)
        return self.place, {}

    def step(self, action):
        time.sleep(self.seconds)
        self.place = np.float32(0.9 * self.place + action)
        return self.place, 0.0, False, False, {}


def default_run(size: int, actors: int, steps: int = 40_000, seconds: float = 0.005) -> None:
    with tempfile.TemporaryDirectory() as out:
        flags = {
            "env": f"{__file__}:Drift",
            "env.kwargs": json.dumps({"size": size, "seconds": seconds}),
            "horizon": 50,
            "steps": steps,
            "actors": actors,
            "cpus_per_actor": 0.1,
            "evaluation.episodes": 0,
            "out": out,
        }
        words, began = [f"--{key}={value}" for key, value in flags.items()], time.perf_counter()
        subprocess.run([sys.executable, "-m", "distcov", "run", "--quiet", *words], check=True)
        took = time.perf_counter() - began
        name = json.loads(Path(out, "summary.json").read_text())["algorithm"]
    figures = {"actors": actors, "seconds": took, "speed-up": steps * seconds / took}
    record(0, figures, f"{name} on {actors}")


def started_pool(environment, actors: int) -> ActorPool:
    def process_id(*_):
        time.sleep(0.05)
        return os.getpid()

    pool = ActorPool(environment, actors, cpus_per_actor=min(1, available_cpus() / actors))
    while len(set(pool.map(process_id, None, range(2 * actors)))) < actors:
        pass
    return pool


def steps_per_second(sleeps: bool, actors: int, episodes: int, horizon: int) -> float:
    environment = open_environment(EnvSettings(id="slow", kwargs={"sleeps": sleeps}), horizon, Slow)
    with closing(started_pool(environment, actors)) as pool:
        sampler, policy = Sampler(environment, horizon, pool), UniformPolicy(environment.spaces)
        seconds = []
        for repeat in range(3):
            began = time.perf_counter()
            sampler.collect(policy, episodes, Seed(repeat))
            seconds.append(time.perf_counter() - began)
    return episodes * horizon / statistics.median(seconds)


def task_cost() -> tuple[float, float]:
    """For a task that does nothing: the seconds of a round trip, and the learner's CPU seconds."""
    tasks = 2000
    with closing(started_pool(open_environment(EnvSettings(id="CartPole-v1")), 1)) as pool:
        wall, cpu = time.perf_counter(), time.process_time()
        for _ in range(tasks):
            list(pool.map(lambda *_: None, None, [0]))
        return (time.perf_counter() - wall) / tasks, (time.process_time() - cpu) / tasks


def round_cost() -> tuple[Counter[str], list[dict[str, float]]]:
    """A `mountaincar` run in one process: what it would send and receive, and its metrics."""
    traffic, plain_map = Counter[str](), InProcess.map

    def counting_map(self, function, shared, tasks):
        traffic.update(requests=1, tasks=len(tasks), shared=len(dumps((function, shared))))
        for result in plain_map(self, function, shared, tasks):
            traffic.update(received=len(dumps(result)))
            yield result

    with tempfile.TemporaryDirectory() as out, patch.object(InProcess, "map", counting_map):
        distcov.run(
            "mountaincar", actors=0, wandb="disabled", experience="off", quiet=True, out=out
        )
        rows = Path(out, "metrics.jsonl").read_text().splitlines()
    return traffic, [json.loads(row) for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--default", action="store_true", help="time the default methods")
    parser.add_argument("--actors", type=int, nargs="+", default=[1, 2, 4, 8], help="for those")
    parser.add_argument("--sizes", type=int, nargs="+", default=[2, 6], help="of the observation")
    if (options := parser.parse_args()).default:
        for size in options.sizes:
            for actors in options.actors:
                default_run(size, actors)
        return
    with ray_cluster():
        for sleeps, actors, episodes, horizon in (False, 2, 32, 200), (True, 16, 128, 50):
            one, many = (steps_per_second(sleeps, n, episodes, horizon) for n in (1, actors))
            print(
                f"{'sleeping' if sleeps else 'computing'}: {one:,.0f} steps/s on 1 actor, "
                f"{many:,.0f} on {actors}: {many / one:.2f} times",
                flush=True,
            )
        round_trip, learner_per_task = task_cost()
    print(f"empty task: {round_trip * 1e3:.2f} ms, {learner_per_task * 1e3:.2f} ms of learner CPU")

    traffic, rows = round_cost()
    print("a round:", {name: round(total / len(rows)) for name, total in traffic.items()})
    later = rows[2:]  # the first rounds also import RLlib
    learning = sum(row["time/learn"] for row in later)
    playing = sum(row["time/collect"] + row["time/evaluate"] for row in later)
    per_step = learning / (rows[-1]["env_steps"] - rows[1]["env_steps"])
    print(
        f"learner: {learning / len(later):.2f} s a round, {learning / (learning + playing):.0%} "
        f"of the work, {per_step * 1e6:.1f} µs a step"
    )


if __name__ == "__main__":
    main()
