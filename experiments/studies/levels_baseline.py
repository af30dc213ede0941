"""Stable-Baselines3's PPO on a MiniGrid level of EnvPool, with RLeXplore's reward and no other.

    pip install --no-deps rllte-core termcolor tabulate pynvml nvidia-ml-py
    python experiments/studies/levels_baseline.py --task=MiniGrid-KeyCorridorS3R3-v0 --reward=E3B

It prints the figures of `levels.py`'s explorer.
"""

import argparse
import time
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import envpool
import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from experiments.record import record, record_curve

ENVS = 16
SETTINGS = {"n_steps": 128, "batch_size": 256, "n_epochs": 4, "ent_coef": 0.01}


class Pool(VecEnv):
    """The view and the direction as a vector, and a reward of 0. It notes when episodes end."""

    def __init__(self, task: str, seed: int) -> None:
        self.pool = envpool.make_gymnasium(task, num_envs=ENVS, seed=ENVS * seed)
        self.steps, self.ends = 0, []
        view = Box(0, 10, self.reset().shape[1:])
        super().__init__(ENVS, view, Discrete(self.pool.action_space.n))

    def reset(self) -> np.ndarray:
        return flat(self.pool.reset()[0])

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        observations, _, terminated, truncated, _ = self.pool.step(self.actions)
        rows, done, infos = flat(observations), terminated | truncated, [{} for _ in range(ENVS)]
        self.steps += ENVS
        for index in np.flatnonzero(done):
            self.ends.append((self.steps, terminated[index]))
            infos[index]["terminal_observation"] = rows[index].copy()
            infos[index]["TimeLimit.truncated"] = not terminated[index]
            rows[index] = flat(self.pool.reset(np.array([index], np.int32))[0])[0]
        return rows, np.zeros(ENVS, np.float32), done, infos

    def get_attr(self, *_: Any, **__: Any) -> list[None]:
        return [None] * ENVS

    def env_is_wrapped(self, *_: Any, **__: Any) -> list[bool]:
        return [False] * ENVS

    set_attr = env_method = close = get_attr


def flat(observations: dict[str, np.ndarray]) -> np.ndarray:
    view = observations["image"]
    return np.column_stack([view.reshape(len(view), -1), observations["direction"]]).astype("f4")


class Intrinsic(BaseCallback):
    """Replaces the rewards of each rollout, and computes its advantages again."""

    def __init__(self, reward: Any) -> None:
        super().__init__()
        self.reward, self.steps = reward, []

    def _on_step(self) -> bool:
        seen = self.locals
        step = {
            "observations": seen["obs_tensor"],
            "actions": torch.as_tensor(seen["actions"]),
            "rewards": torch.zeros(ENVS),
            "terminateds": torch.as_tensor(seen["dones"]),
            "truncateds": torch.as_tensor(seen["dones"]),
            "next_observations": torch.as_tensor(seen["new_obs"]),
        }
        self.reward.watch(**step)
        self.steps.append(step)
        return True

    def _on_rollout_end(self) -> None:
        samples = {key: torch.stack([step[key] for step in self.steps]) for key in self.steps[0]}
        buffer, self.steps = self.model.rollout_buffer, []
        buffer.rewards += self.reward.compute(samples).cpu().numpy()
        buffer.compute_returns_and_advantage(self.locals["values"], self.locals["dones"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="MiniGrid-KeyCorridorS3R3-v0")
    parser.add_argument("--reward", choices=["E3B", "RE3"], default="E3B")
    parser.add_argument("--steps", type=int, default=600_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--threads", type=int, default=1, help="of torch")
    flags = parser.parse_args()
    torch.set_num_threads(flags.threads)
    torch.distributions.Distribution.set_default_validate_args(False)
    kind = getattr(import_module("rllte.xplore.reward"), flags.reward)

    for seed in flags.seeds:
        began, pool = time.perf_counter(), Pool(flags.task, seed)
        envs = VecNormalize(pool, norm_reward=False)
        model = PPO("MlpPolicy", envs, seed=seed, device="cpu", **SETTINGS)
        spaces = {"observation_space": pool.observation_space, "action_space": pool.action_space}
        reward = kind(SimpleNamespace(**spaces, unwrapped=pool), obs_norm_type="none")
        model.learn(flags.steps, Intrinsic(reward))
        seconds = time.perf_counter() - began
        steps, ended = np.transpose(pool.ends)
        ends = steps[ended == 1]
        record_curve(seed, partial(ends.searchsorted, side="right"), flags.steps)
        figures = {"seconds to explore": seconds, "steps a second": pool.steps / seconds}
        record(seed, {"finished while exploring": len(ends)} | figures)


if __name__ == "__main__":
    main()
