"""A Gymnasium environment for RLlib, with a request's reward in place of its own."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.arrays import Array
from distcov.data import Piece, Transitions
from distcov.envs.batch import EnvSource
from distcov.planners.planner import PlanRequest
from distcov.planners.rllib_glue import network_spaces
from distcov.policies.network import network_inputs
from distcov.sampling.recording import Recorder
from distcov.sampling.sampler import Usage


@dataclass(frozen=True)
class Assignment:
    source: EnvSource
    request: PlanRequest
    horizon: int
    recorded: bool = False
    has_wider_start: bool = False

    def __deepcopy__(self, memo: Any) -> "Assignment":
        return self  # RLlib copies its config many times over


class RewardEnv(gym.Env[Array, Any]):
    def __init__(self, config: dict[str, Assignment]) -> None:
        assignment = config["assignment"]
        self._env, self._spaces = assignment.source.batched(), assignment.source.spaces
        if assignment.recorded:
            self._env = Recorder(self._env, self._spaces, assignment.has_wider_start)
        self._request, self._horizon = assignment.request, assignment.horizon
        self.observation_space, self.action_space = network_spaces(
            self._spaces, self._request.clock
        )
        self._episodes = self._env_steps = 0

    @property
    def usage(self) -> Usage:
        return Usage(self._episodes, self._env_steps)

    def take(self) -> list[Piece]:
        """The episodes since the last call, if they are recorded."""
        return self._env.take() if isinstance(self._env, Recorder) else []

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._rows = self._env.reset(1, self.np_random, training=self._request.step is None)
        self._step = 0
        return self._inputs(), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        codes, request = np.asarray(action)[None], self._request
        outcome = self._env.step(codes)
        rows = outcome.observations.copy()
        reward = 0.0
        if request.step in (None, self._step):
            taken = Transitions(self._rows, codes, rows, np.array([self._step]))
            reward = float(request.reward(taken)[0])
        terminated = bool(outcome.terminated[0]) or self._step == request.step

        self._episodes += self._step == 0
        self._env_steps += 1
        self._rows, self._step = rows, self._step + 1
        truncated = bool(outcome.truncated[0]) or self._step == self._horizon
        return self._inputs(), reward, terminated, truncated, {}

    def close(self) -> None:
        self._env.close()

    def _inputs(self) -> Array:
        return network_inputs(self._spaces, self._rows, self._step, self._request.clock)[0]
