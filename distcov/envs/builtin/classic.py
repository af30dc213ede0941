"""The paper's MountainCar and Pendulum: Gymnasium's physics, over arrays, from a fixed start."""

import math

import numpy as np
from gymnasium.spaces import Box

from distcov.arrays import Array
from distcov.envs.array_env import ArrayEnv, Hints
from distcov.spaces import CellAxis

Pair = tuple[Array, Array]

# Gymnasium works in float32, and rounding alike keeps the paths identical. A Python float would be
# a float64 in Numba.
THREE, POWER, MAX_SPEED = np.array([3, 0.0015, 0.07], np.float32)
LEFT_WALL, FLAG, RIGHT_WALL = np.array([-1.2, 0.45, 0.6], np.float32)


def clip(values: Array, low: float, high: float) -> Array:
    """`np.clip` without its Python layer, which costs more than the work on a small batch."""
    return np.minimum(np.maximum(values, low), high)


def car_step(position: Array, velocity: Array, push: Array) -> tuple[Array, Array, Array]:
    """The next float32 position and velocity, and whether the car is at the flag.

    `distcov.planners.reinforce.kernels` compiles this and `pendulum_step` for scalars.
    """
    gravity = np.float32(0.0025 * np.cos(np.float64(THREE * position)))
    velocity = clip(velocity + (push * POWER - gravity), -MAX_SPEED, MAX_SPEED)
    position = clip(position + velocity, LEFT_WALL, RIGHT_WALL)
    velocity -= velocity * ((position == LEFT_WALL) & (velocity < 0))
    return position, velocity, (position >= FLAG) & (velocity >= 0)


def pendulum_step(angle: Array, velocity: Array, torque: Array) -> Pair:
    velocity = clip(velocity + (15.0 * np.sin(angle) + THREE * torque) * 0.05, -8.0, 8.0)
    return angle + velocity * 0.05, velocity


class MountainCar(ArrayEnv):
    """`MountainCarContinuous-v0` from rest at -0.5. The state is (position, velocity)."""

    hints = Hints(
        levels=(-1.0, 0.0, 1.0),
        axes=(CellAxis("position", -1.2, 0.6, 12), CellAxis("velocity", -0.07, 0.07, 11)),
        marks={"start": (-0.5, 0.0), "goal": (0.45, 0.0)},
    )

    def __init__(self) -> None:
        low, high = np.array([[-1.2, -0.07], [0.6, 0.07]], np.float32)
        self.observation_space = Box(low, high)
        self.action_space = Box(-1.0, 1.0, (1,))

    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Pair:
        position = rng.uniform(-0.6, -0.4, episodes) if training else np.full(episodes, -0.5)
        return position.astype(np.float32), np.zeros(episodes, np.float32)

    def advance(
        self, state: Pair, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Pair, Array, Array]:
        push = actions[:, 0]
        position, velocity, at_flag = car_step(*state, clip(push, -1.0, 1.0))
        return (position, velocity), 100.0 * at_flag - 0.1 * push * push, at_flag

    def observe(self, state: Pair, step: int, rng: np.random.Generator) -> Array:
        return np.array(state).T


def _angle_and_velocity(rows: Array) -> Array:
    return np.array([np.arctan2(rows[:, 1], rows[:, 0], dtype=np.float64), rows[:, 2]]).T


class Pendulum(ArrayEnv):
    """`Pendulum-v1` from hanging at rest. The state is (angle from upright, velocity)."""

    hints = Hints(
        levels=(-1.0, 0.0, 1.0),
        axes=(CellAxis("angle", -math.pi, math.pi, 8), CellAxis("angular velocity", -8, 8, 8)),
        coordinates=_angle_and_velocity,
        marks={"start": (math.pi, 0.0), "goal": (0.0, 0.0)},
    )

    def __init__(self) -> None:
        high = np.array([1, 1, 8], np.float32)
        self.observation_space = Box(-high, high)
        self.action_space = Box(-2.0, 2.0, (1,))

    def start(self, episodes: int, rng: np.random.Generator, training: bool) -> Pair:
        if training:
            return rng.uniform(-math.pi, math.pi, episodes), rng.uniform(-1, 1, episodes)
        return np.full(episodes, math.pi), np.zeros(episodes)

    def advance(
        self, state: Pair, actions: Array, step: int, rng: np.random.Generator
    ) -> tuple[Pair, Array, Array]:
        angle, velocity = state
        torque = clip(actions[:, 0], -2.0, 2.0)
        from_upright = (angle + math.pi) % math.tau - math.pi
        rewards = -(from_upright**2 + 0.1 * velocity**2 + 0.001 * torque**2)
        return pendulum_step(angle, velocity, torque), rewards, np.zeros(len(angle), bool)

    def observe(self, state: Pair, step: int, rng: np.random.Generator) -> Array:
        angle, velocity = state
        return np.array([np.cos(angle), np.sin(angle), velocity], np.float32).T
