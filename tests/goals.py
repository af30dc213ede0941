"""Small environments with goals and other context."""

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete

from distcov.data import Dataset
from distcov.policies import UniformPolicy
from distcov.seeds import Seed
from tests.small import sampler_and_cells

PLANE, LINE = Box(0, 8, (2,), np.float32), Box(0, 10, (1,), np.float32)


class Hairpin(gym.Env):
    """Two lanes with a thin wall between them at y = 1, which is open where x is above 7.

    Episodes start in the lower lane's closed end, and their goals lie in the upper lane.
    """

    observation_space = Dict(achieved_goal=PLANE, desired_goal=PLANE)
    action_space = Box(-1, 1, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.uniform(0.2, 0.8, 2)
        self.goal = self.np_random.uniform([0.5, 1.4], [7.5, 1.8])
        return self.show(), {}

    def step(self, action):
        x, y = np.clip(self.place + 0.4 * self.move(action), 0, [8, 2])
        is_blocked = (y > 1) != (self.place[1] > 1) and min(x, self.place[0]) < 7
        self.place = np.array([x, self.place[1] if is_blocked else y])
        there = bool(np.linalg.norm(self.place - self.goal) < 0.3)
        return self.show(), there - 1.0, False, False, {"is_success": there}

    def move(self, action):
        return action

    def show(self):
        return {"achieved_goal": np.float32(self.place), "desired_goal": np.float32(self.goal)}

    def compute_reward(self, achieved, desired, info):
        return (np.linalg.norm(achieved - desired, axis=-1) < 0.3) - 1.0


class InParts(Hairpin):
    action_space = MultiDiscrete([3] * 8)

    def move(self, action):
        return action[:2] - 1


class Masked(Hairpin):
    """It may not go left in the lower lane, and raises if it is told to."""

    observation_space = Dict(achieved_goal=PLANE, desired_goal=PLANE, action_mask=MultiBinary(4))
    action_space = Discrete(4)

    def move(self, action):
        assert self.show()["action_mask"][action]
        return np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])[action]

    def show(self):
        return super().show() | {"action_mask": np.int8([self.place[1] > 1, 1, 1, 1])}


class GoalLine(gym.Env):
    """A point that goes left, stays or goes right, and pays its distance from a goal.

    In 40 steps the best return is -8.3, and a policy that cannot see the goal gets about -80.
    """

    observation_space = Dict(observation=LINE, achieved_goal=LINE, desired_goal=LINE)
    action_space = Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.goal = 5.0, self.np_random.uniform(1, 9)
        return self.show(), {}

    def step(self, action):
        self.x = float(np.clip(self.x + self.move(action) + self.np_random.normal(0, 0.03), 0, 10))
        return self.show(), self.pay(), False, False, {}

    def move(self, action):
        return 0.5 * (action - 1)

    def pay(self):
        return -abs(self.x - self.goal)

    def show(self):
        here = np.float32([self.x])
        return {"observation": here, "achieved_goal": here, "desired_goal": np.float32([self.goal])}


class Unnamed(GoalLine):
    observation_space = Box(-10, 10, (2,), np.float32)

    def show(self):
        return np.float32([self.goal, self.x])


class InOtherUnits(Unnamed):
    def show(self):
        return np.float32([self.goal / 10, self.x])


class Relative(Unnamed):
    def show(self):
        return np.float32([self.goal - self.x, self.x])


class Idle(Unnamed):
    """Paid beyond 9, whatever its goal. The best return is 32.6."""

    def pay(self):
        return float(self.x > 9)


class Wind(Idle):
    """In half of the episodes, its actions are mirrored."""

    def move(self, action):
        return np.sign(self.goal - 5) * super().move(action)

    def show(self):
        return np.float32([np.sign(self.goal - 5), self.x])


def uniform_data(env, episodes=150, horizon=40, **settings):
    """The environment as distcov opens it, and episodes of uniform play with their rewards."""
    sampler, _ = sampler_and_cells(env, horizon, **settings)
    played = sampler.collect(UniformPolicy(sampler.spaces), episodes, Seed(0), rewards=True)
    return sampler.source, Dataset.of(played, sampler.spaces)


def final_rewards(env, policy, episodes, steps):
    """Each episode's last reward in the plain environment."""
    rng, found = np.random.default_rng(0), []
    for seed in range(1000, 1000 + episodes):
        observation, _ = env.reset(seed=seed)
        for step in range(steps):
            observation, reward, *_ = env.step(policy.act(observation, step, rng))
        found.append(reward)
    return np.array(found)
