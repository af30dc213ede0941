"""`solve` with its defaults on a cover's data, beside the same method on as much uniform data.

    python experiments/studies/downstream.py taxi lock mountaincar goals --seeds 0 1 2

Other flags go to each run. Returns on Taxi and FrozenLake are exact, from their tables.
MountainCar gives the share of episodes at the flag, and `goals` the worst gap to the optimum.
"""

import argparse
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import distcov
from distcov.config.flags import parse_flags
from distcov.exact import FiniteMDP
from experiments.record import record

NO_EVALUATION = {"evaluation.episodes": 0}


def solved(run: Path, **settings):
    return distcov.solve(run, out=tempfile.mkdtemp(dir=run), quiet=True, **settings)


def table_of(name: str, horizon: int):
    """The table, and a function from a reward for each outcome to (best, the policy's) return."""
    mdp = FiniteMDP.from_gymnasium(gym.make(name))

    def returns(paid, policy) -> tuple[float, float]:
        rewards = mdp.table(0).expected(paid)
        earned = (mdp.occupancies(policy.actions, horizon) * rewards).sum()
        return mdp.solve([rewards] * horizon).value, earned

    return mdp.table(0), returns


def taxi(run: Path, seed: int) -> float:
    table, returns = table_of("Taxi-v3", 20)
    return returns(table.rewards, solved(run, episodes=50_000, **NO_EVALUATION).policy)[1]


def lock(run: Path, seed: int) -> float:
    return solved(run, episodes=40_000, share_steps=False).summary["mean_return"]


def mountaincar(run: Path, seed: int) -> float:
    policy, rng = solved(run, episodes=5000, **NO_EVALUATION).policy, np.random.default_rng(seed)
    env, flags, episodes = gym.make("MountainCarContinuous-v0"), 0, 50
    for episode in range(episodes):  # Gymnasium's own, whose start is random
        observation, _ = env.reset(seed=episode)
        for step in range(200):
            observation, _, terminated, _, _ = env.step(policy.act(observation, step, rng))
            if terminated:
                flags += 1
                break
    return flags / episodes


def goals(run: Path, seed: int) -> float:
    table, returns = table_of("FrozenLake8x8-v1", 30)
    data, gaps = solved(run, episodes=166_670, **NO_EVALUATION).folder, []
    for goal in np.random.default_rng(seed).choice(64, 20, replace=False):

        def arrival(observations, actions, next_observations, goal=goal):
            return next_observations == goal

        policy = solved(run, reward=arrival, data=data, **NO_EVALUATION).policy
        gaps.append(np.subtract(*returns(table.next_states == goal, policy)))
    return max(gaps)


TAXI = {"env": "Taxi-v3", "horizon": 20, "algorithm": "linf", "planner": "exact", "rounds": 200}
STUDIES = {  # the measure, and the preset and settings of its cover
    "taxi": (taxi, None, TAXI),
    "lock": (lock, "lock", {}),
    "mountaincar": (mountaincar, "mountaincar", {}),
    "goals": (goals, "frozenlake", {}),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--players", nargs="+", choices=["cover", "uniform"])
    arguments, words = parser.parse_known_args()
    for name in arguments.studies:
        measure, preset, own = STUDIES[name]
        for seed in arguments.seeds:
            for player in arguments.players or ["cover", "uniform"]:
                settings = {"seed": seed, "wandb": "disabled", **NO_EVALUATION, **own}
                if player == "uniform":
                    settings |= {"algorithm": "uniform", "rounds": 1}
                with tempfile.TemporaryDirectory() as out:
                    distcov.run(preset, out=out, quiet=True, **settings | parse_flags(words))
                    record(seed, {"result": measure(Path(out), seed)}, f"{name}, {player}")
