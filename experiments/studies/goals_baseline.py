"""Stable-Baselines3's SAC with hindsight experience replay, which is given the task's own goals.

    python experiments/studies/goals_baseline.py --env=FetchPush-v4 --steps=300000

It is scored as `goals.py` scores a solved policy. Its time leaves the scoring out.
"""

import argparse
import time

import gymnasium as gym
import gymnasium_robotics
import torch
from goals import goals_reached
from stable_baselines3 import SAC, HerReplayBuffer
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

SETTINGS = {"gamma": 0.95, "learning_rate": 1e-3, "tau": 0.05, "learning_starts": 1000}
"""The first three are RL Zoo's for Fetch. Its three layers of 512 and batches of 2,048 are beyond a
CPU, so the networks and the batches keep SAC's defaults."""
PARTS = 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="FetchPush-v4")
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=300)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    gym.register_envs(gymnasium_robotics)
    torch.set_num_threads(options.threads)

    env = VecNormalize(DummyVecEnv([lambda: gym.make(options.env)]), norm_reward=False)
    model = SAC(
        "MultiInputPolicy", env, replay_buffer_class=HerReplayBuffer, seed=options.seed, **SETTINGS
    )

    def act(observation: dict, step: int) -> object:
        return model.predict(env.normalize_obs(observation), deterministic=True)[0]

    seconds = 0.0
    for _ in range(PARTS):
        began = time.perf_counter()
        model.learn(options.steps // PARTS, reset_num_timesteps=False)
        seconds += time.perf_counter() - began
        share = goals_reached(gym.make(options.env), act, options.episodes)
        print(f"{model.num_timesteps:,} steps: {share:.1%} of goals, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
