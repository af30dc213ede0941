"""Explores an environment of your own, solves its reward, and plays the policy in it."""

import gymnasium as gym
import numpy as np

import distcov


class Stairs(gym.Env):
    """One action climbs a stair, and the other falls to the ground. The top pays 1."""

    observation_space, action_space = gym.spaces.Discrete(13), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stair = 0
        return self.stair, {}

    def step(self, action):
        self.stair = self.stair + 1 if action == self.stair % 2 else 0
        return self.stair, float(self.stair == 12), self.stair == 12, False, {}


run = distcov.run(env=Stairs, horizon=15, steps=3000, rounds=20)
policy = distcov.solve(run.folder, env=Stairs).policy

env, rng = Stairs(), np.random.default_rng(0)
stair, _ = env.reset()
for step in range(15):
    stair, _, terminated, _, _ = env.step(policy.act(stair, step, rng))
    if terminated:
        break
print(f"It climbs to stair {stair}.")
