"""`Bonus`: Gymnasium wrappers that add the coverage reward to an environment's own."""

import math
import os
from numbers import Real
from typing import Any, SupportsFloat, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate

from distcov.errors import InputError
from distcov.wrappers.bonus_counts import BonusCounts, RunningEpisode

GivenCounts: TypeAlias = BonusCounts | str | os.PathLike[str] | None


class _BonusMixin:
    counts: BonusCounts
    scale: float

    def _bind_counts(self, space: gym.Space[Any], counts: GivenCounts, scale: float) -> None:
        if isinstance(scale, bool) or not (isinstance(scale, Real) and 0 <= scale < math.inf):
            raise InputError(f"scale should be a number of 0 or more, not {scale!r}")
        if isinstance(counts, str | os.PathLike):
            counts = BonusCounts.load(counts)
        if not isinstance(counts, BonusCounts | None):
            raise InputError(
                f"counts should be a BonusCounts, such as another wrapper's `counts`, or the "
                f"folder that one was saved in, not a {type(counts).__name__}"
            )
        self.counts, self.scale = counts or BonusCounts(), scale
        self.counts.bind(space)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Save the counts, for `counts=folder`."""
        self.counts.save(folder)


class Bonus(_BonusMixin, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Rewards the values of each coordinate that few episodes have met.

    The `info` of each step has the two parts of its reward, as `env_reward` and `bonus`.
    Given a vector environment, this makes a `VectorBonus`.

    Args:
        env: The environment.
        counts: Counts to share with other wrappers, or a folder that they were saved in.
        scale: A factor on the bonus, whose size already follows the environment's rewards.
    """

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            return VectorBonus(env, *arguments, **options)
        return super().__new__(cls)

    def __init__(
        self, env: gym.Env[Any, Any], counts: GivenCounts = None, *, scale: float = 1.0
    ) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(
                f"Bonus wraps a Gymnasium environment or vector environment, not a "
                f"{type(env).__name__}. For another kind of vector, wrap each of its environments, "
                "and give all the same counts=distcov.BonusCounts()."
            )
        RecordConstructorArgs.__init__(self, counts=counts, scale=scale)
        gym.Wrapper.__init__(self, env)
        self._bind_counts(env.observation_space, counts, scale)
        self._episode: RunningEpisode | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if self._episode:
            self._episode.end()
        self._episode = RunningEpisode(self.counts, observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if not self._episode:
            raise gym.error.ResetNeeded("call reset() before step()")
        observation, reward, terminated, truncated, info = self.env.step(action)
        bonus = self.scale * self._episode.step(observation, reward := float(reward), terminated)
        if terminated or truncated:
            self._episode.end(bool(terminated))
        info = {**info, "env_reward": reward, "bonus": bonus}
        return observation, reward + bonus, terminated, truncated, info


class VectorBonus(_BonusMixin, VectorWrapper):
    """`Bonus` for a Gymnasium vector environment, in any autoreset mode, with shared counts."""

    def __init__(self, env: VectorEnv, counts: GivenCounts = None, *, scale: float = 1.0) -> None:
        if not isinstance(env, VectorEnv):
            raise InputError(f"VectorBonus wraps a Gymnasium VectorEnv, not a {type(env).__name__}")
        VectorWrapper.__init__(self, env)
        self._bind_counts(env.single_observation_space, counts, scale)
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._episodes: list[RunningEpisode | None] = [None] * env.num_envs

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        marked = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observations, info = self.env.reset(seed=seed, options=options)
        for index, observation in enumerate(iterate(self.observation_space, observations)):
            if marked[index]:
                if episode := self._episodes[index]:
                    episode.end()
                self._episodes[index] = RunningEpisode(self.counts, observation)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        bonuses = np.zeros(self.num_envs)
        for index, observation in enumerate(iterate(self.observation_space, observations)):
            if episode := self._episodes[index]:  # otherwise this step was its reset
                ended, done = bool(terminated[index]), terminated[index] or truncated[index]
                at_once = done and self._mode == AutoresetMode.SAME_STEP
                reached = info["final_obs"][index] if at_once else observation
                bonuses[index] = self.scale * episode.step(reached, float(rewards[index]), ended)
                if done:
                    episode.end(ended)
                    self._episodes[index] = None
                if not at_once:
                    continue
            self._episodes[index] = RunningEpisode(self.counts, observation)
        parts = {"env_reward": np.array(rewards), "bonus": bonuses}
        masks = {f"_{key}": np.ones(self.num_envs, bool) for key in parts}  # Gymnasium's convention
        info = {**info, **parts, **masks}
        return observations, rewards + bonuses, terminated, truncated, info
