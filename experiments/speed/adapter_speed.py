"""Steps per second of collecting through the adapter, beside a bare Gymnasium loop.

    python experiments/speed/adapter_speed.py [ENV ...]

All play uniformly on one core. The bare loop is `env.step(env.action_space.sample())`, with a reset
whenever an episode ends. The ceiling is that loop with its actions drawn beforehand. Collecting
draws actions, seeds every episode, checks and stores every step, and here never uses an
environment's vector version.
"""

import argparse
import statistics
import time
from collections.abc import Callable

import gymnasium as gym

from distcov.envs import EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from experiments.speed.environments import ENVIRONMENTS

HORIZON = 100
SECONDS = 0.1
REPEATS = 9


def bare_loop(name: str, *, drawn_beforehand: bool) -> Callable[[], int]:
    env = gym.make(name)
    env.reset(seed=0)
    sample = env.action_space.sample
    actions = [sample() for _ in range(500)]

    def play() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action if drawn_beforehand else sample())
            if terminated or truncated:
                env.reset()
        return len(actions)

    return play


def collecting(name: str) -> Callable[[], int]:
    environment = open_environment(EnvSettings(id=name, vectorize=False))
    sampler, policy = Sampler(environment, HORIZON), UniformPolicy(environment.spaces)

    def play() -> int:
        seed = Seed(sampler.usage.episodes)
        return int(sampler.collect(policy, environment.task_episodes, seed).alive.sum())

    play()  # makes the instances, which a run does once
    return play


def speed(play: Callable[[], int]) -> float:
    steps, began = 0, time.process_time()
    while (seconds := time.process_time() - began) < SECONDS:
        steps += play()
    return steps / seconds


def main(names: list[str]) -> None:
    print("| Environment | Adapter, steps/s | Of the bare loop | Of the ceiling |")
    print("|---|--:|--:|--:|")
    for name in names or ENVIRONMENTS:
        plays = [collecting(name), *(bare_loop(name, drawn_beforehand=b) for b in (False, True))]
        speeds = [[speed(play) for play in plays] for _ in range(REPEATS)]
        ours, bare, ceiling = map(statistics.median, zip(*speeds, strict=True))
        print(f"| {name} | {ours:,.0f} | {ours / bare:.0%} | {ours / ceiling:.0%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="ENV")
    main(parser.parse_args().names)
