"""Steps per second of collecting from the suites, and the cost of Atari's seeded `reset`.

    python experiments/speed/suite_speed.py

Play is uniform, with the default horizon and no experience. Times are CPU time, of all threads.
"""

import time
from contextlib import closing

import gymnasium as gym

from distcov.envs import EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.runs.workers import one_thread
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

EPISODES = {
    "MiniGrid-FourRooms-v0": 64,
    "envpool:MiniGrid-FourRooms-v0": 1024,
    "dm_control/walker-walk-v0": 4,
    "envpool:WalkerWalk-v1": 4,
    "ALE/Breakout-v5": 12,
    "envpool:Breakout-v5": 12,
}
GAME, RESETS = "ALE/Breakout-v5", 10


def collecting(name: str, episodes: int) -> tuple[float, float]:
    """Steps per second, and the steps of an episode."""
    environment = open_environment(EnvSettings(id=name))
    sampler, policy = Sampler(environment, environment.horizon), UniformPolicy(environment.spaces)
    with closing(sampler.workers):
        sampler.collect(policy, min(episodes, environment.task_episodes), Seed(0), steps=range(1))
        began = time.process_time()
        steps = sum(int(part.alive.sum()) for part in sampler.stream(policy, episodes, Seed(1)))
        return steps / (time.process_time() - began), steps / episodes


def reset_seconds(env: gym.Env) -> float:
    began = time.process_time()
    for seed in range(RESETS):
        env.reset(seed=seed)
    return (time.process_time() - began) / RESETS


def main() -> None:
    print("| Environment | Steps/s | Steps in an episode |\n|---|--:|--:|")
    for name, episodes in EPISODES.items():
        speed, length = collecting(name, episodes)
        print(f"| `{name}` | {speed:,.0f} | {length:,.0f} |", flush=True)
    ours, theirs = map(
        reset_seconds, (open_environment(EnvSettings(id=GAME)).plain(), gym.make(GAME))
    )
    print(f"\nA seeded reset of {GAME}: {1e3 * ours:.0f} ms, and {1e3 * theirs:.0f} ms in ale-py.")


if __name__ == "__main__":
    with one_thread():
        main()
