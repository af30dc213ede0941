"""Stable-Baselines3's PPO on MountainCar-v0, trained with `RollIn`, with `Bonus` or plainly.

Usage: python experiments/studies/roll_in.py [--seeds 0 1 2] [--arms roll-in bonus plain] [--envs N]
    [--normalize] [--ppo JSON] [--roll-in JSON]

For `RollIn`, each seed builds its own cover. The policy is judged on plain MountainCar-v0, by how
many of 20 episodes reach the flag.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import distcov
from distcov.runs.workers import one_thread
from experiments.record import record

ENV = "MountainCar-v0"
EPISODES = 20


def explore(seed: int, steps: int, out: Path) -> distcov.Result:
    """With default settings. The number of actors does not change a cover."""
    return distcov.run(
        env=ENV, steps=steps, seed=seed, out=out, actors=0, wandb="disabled", quiet=True
    )


def train(arm: str, cover: Any, seed: int, flags: argparse.Namespace) -> tuple[PPO, int]:
    """The model, and the steps that its roll-ins took."""
    counts = distcov.BonusCounts()

    def make() -> gym.Env:
        if arm == "bonus":
            return distcov.Bonus(gym.make(ENV), counts)
        return distcov.RollIn(gym.make(ENV), cover, **flags.roll_in) if cover else gym.make(ENV)

    envs = make_vec_env(make, flags.envs, seed)
    envs = VecNormalize(envs) if flags.normalize else envs
    model = PPO("MlpPolicy", envs, seed=seed, device="cpu", **flags.ppo).learn(flags.steps)
    return model, sum(envs.get_attr("total_roll_in_steps")) if cover else 0


def flags_reached(model: PPO) -> int:
    env, scale, reached = gym.make(ENV), model.get_vec_normalize_env(), 0
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=10_000 + episode)
        terminated = truncated = False
        while not (terminated or truncated):
            seen = scale.normalize_obs(observation) if scale else observation
            action, _ = model.predict(seen, deterministic=True)
            observation, _, terminated, truncated, _ = env.step(action)
        reached += terminated
    return reached


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    arms = ["roll-in", "bonus", "plain"]
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--arms", nargs="+", choices=arms, default=arms)
    parser.add_argument("--steps", type=int, default=200_000, help="of PPO")
    parser.add_argument("--cover-steps", type=int, default=100_000)
    parser.add_argument("--envs", type=int, default=1)
    parser.add_argument("--normalize", action="store_true", help="use VecNormalize")
    parser.add_argument("--ppo", type=json.loads, default={}, help="PPO's arguments, as JSON")
    parser.add_argument("--roll-in", type=json.loads, default={}, help="RollIn's, as JSON")
    flags = parser.parse_args()
    # These checks take time at every step, and change no number.
    torch.distributions.Distribution.set_default_validate_args(False)

    with tempfile.TemporaryDirectory() as folder, one_thread():
        for arm in flags.arms:
            for seed in flags.seeds:
                out = Path(folder, str(seed))
                cover = explore(seed, flags.cover_steps, out) if arm == "roll-in" else None
                began = time.process_time()
                model, rolled_in = train(arm, cover, seed, flags)
                seconds = time.process_time() - began
                figures = {"flags reached": flags_reached(model), "roll-in steps": rolled_in}
                record(seed, figures | {"CPU seconds": seconds}, arm)


if __name__ == "__main__":
    main()
