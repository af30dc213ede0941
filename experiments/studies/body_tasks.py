"""The tasks of DeepMind Control's walker and cheetah, as rewards of the next observation.

They follow dm_control's definitions. `cheetah_backward` is the cheetah's run, mirrored.
"""

from functools import cache
from typing import Any

import numpy as np

from distcov.envs.suites.packages import DM_CONTROL

STANDING_HEIGHT = 1.2
WALKER_PARENTS = [0, 1, 2, 0, 4, 5]
"""Of the thigh, the leg and the foot on each side. The torso is body 0."""


def walker_stand(observations: dict, actions: np.ndarray, after: dict) -> np.ndarray:
    shortfall = np.maximum(STANDING_HEIGHT - after["height"].ravel(), 0) / (STANDING_HEIGHT / 2)
    upright = (1 + after["orientations"][:, 0]) / 2
    return (3 * 0.1**shortfall**2 + upright) / 4


def walker_walk(observations: dict, actions: np.ndarray, after: dict) -> np.ndarray:
    return walker_stand(observations, actions, after) * _walker_moving(after, 1)


def walker_run(observations: dict, actions: np.ndarray, after: dict) -> np.ndarray:
    return walker_stand(observations, actions, after) * _walker_moving(after, 8)


def cheetah_run(observations: dict, actions: np.ndarray, after: dict) -> np.ndarray:
    return np.clip(_forward_speed("cheetah", after["position"], after["velocity"]) / 10, 0, 1)


def cheetah_backward(observations: dict, actions: np.ndarray, after: dict) -> np.ndarray:
    return np.clip(-_forward_speed("cheetah", after["position"], after["velocity"]) / 10, 0, 1)


def _walker_moving(after: dict, wanted: float) -> np.ndarray:
    pitches = np.arctan2(after["orientations"][:, 1::2], after["orientations"][:, ::2])
    angles = np.hstack([pitches[:, :1], pitches[:, WALKER_PARENTS] - pitches[:, 1:]])
    speed = _forward_speed("walker", angles, after["velocity"])
    return (5 * np.clip(speed / wanted, 0, 1) + 1) / 6


def _forward_speed(body: str, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Of the centre of mass. `positions` are the last joints', since the first only shift it."""
    physics, speeds = _physics(body), np.empty(len(positions))
    import mujoco

    model, data = physics.model.ptr, physics.data.ptr
    for index, (position, velocity) in enumerate(zip(positions, velocities, strict=True)):
        data.qpos[-len(position) :], data.qvel[:] = position, velocity
        for stage in mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel, mujoco.mj_subtreeVel:
            stage(model, data)
        speeds[index] = data.subtree_linvel[1, 0]
    return speeds


@cache
def _physics(body: str) -> Any:
    DM_CONTROL.load(body)
    from dm_control import suite

    return suite.load(body, "run").physics
