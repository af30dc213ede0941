"""The adapter for any Gymnasium environment: one instance per episode, stepped in a loop."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from distcov.arrays import Array
from distcov.envs.adapters.legality import fill_mask, first_illegal
from distcov.envs.batch import SUCCESS_KEYS, Outcome
from distcov.envs.faults import (
    MISFITS,
    RESETTING,
    Fault,
    bad_step,
    checked_rewards,
    checked_rows,
    failure,
    misfit,
)
from distcov.errors import RunError
from distcov.spaces import Spaces, unstack


class LoopBatch:
    """A `BatchEnv` over plain environments. One that has ended is left alone until `reset`."""

    def __init__(
        self,
        name: str,
        make: Callable[[], gym.Env[Any, Any]],
        spaces: Spaces,
        options: Callable[[bool], dict[str, Any] | None],
        horizon: int | None = None,
    ) -> None:
        self._name, self._make, self._spaces, self._options = name, make, spaces, options
        self._snapshot = spaces.observations.layout.snapshot
        self._envs: list[gym.Env[Any, Any]] = []
        self._limit: int | None = None
        self._horizon = horizon

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self.seeds = rng.integers(2**31, size=episodes).astype(np.int32)
        self._step = RESETTING
        self._live = list(range(episodes))
        self._live_index: slice | Array = slice(None)
        starts = [self._start(episode, training) for episode in self._live]
        self._infos = [info for _, info in starts]
        self._rows, _ = self._checked([first for first, _ in starts], [0] * episodes, ())
        self._step = 0
        return self._rows

    def _start(self, episode: int, training: bool) -> tuple[Any, dict[str, Any]]:
        try:
            if episode == len(self._envs):
                # Episodes run in lockstep, so one step counter replaces their TimeLimit wrappers.
                env, self._limit = peel(self._make())
                self._envs.append(env)
            seed, options = int(self.seeds[episode]), self._options(training)
            result = self._envs[episode].reset(seed=seed, options=options)
            if not (type(result) is tuple and len(result) == 2 and isinstance(result[1], dict)):
                raise Fault("did not return the pair (observation, info) from reset()")
        except Exception as error:
            raise self._failure(error, episode) from None
        try:
            return self._snapshot(result[0]), result[1]
        except MISFITS as error:
            raise self._failure(misfit(error), episode) from None

    def step(self, actions: Array) -> Outcome:
        episodes, live = len(self._rows), self._live
        terminated, truncated = np.zeros(episodes, bool), np.zeros(episodes, bool)
        envs, infos, snapshot = self._envs, self._infos, self._snapshot
        observations, rewards, ended = [], [], []
        codes = actions[self._live_index]
        if self._spaces.mask and (
            illegal := first_illegal(self._spaces, self._rows[self._live_index], codes)
        ):
            raise self._failure(illegal[1], live[illegal[0]])
        restored = unstack(self._spaces.actions.restore(codes))
        for episode, action in zip(live, restored, strict=True):
            try:
                result = envs[episode].step(action)
            except Exception as error:
                raise self._failure(error, episode) from None
            try:
                observation, reward, terminal, cut, infos[episode] = result
                observations.append(snapshot(observation))
                rewards.append(reward)
                if terminal or cut:
                    terminated[episode], truncated[episode] = bool(terminal), bool(cut)
                    ended.append(episode)
            except MISFITS as error:
                raise self._failure(bad_step(result, error), episode) from None

        final = live if self._step + 1 in (self._limit, self._horizon) else ended
        if len(live) == episodes:
            self._rows, all_rewards = self._checked(observations, rewards, final)
        else:
            self._rows, all_rewards, index = self._rows.copy(), np.zeros(episodes), self._live_index
            if live:
                self._rows[index], all_rewards[index] = self._checked(observations, rewards, final)
        self._step += 1
        if self._step == self._limit:
            truncated[live], ended = True, live
        if ended:
            self._live = sorted(set(live).difference(ended))
            self._live_index = np.array(self._live, np.intp)
        return Outcome(self._rows, all_rewards, terminated, truncated)

    def hidden_states(self) -> Array | None:
        try:
            return np.array([info["hidden_state"] for info in self._infos], np.int64)
        except (KeyError, TypeError, ValueError):
            return None

    @property
    def succeeded(self) -> Array | None:
        for key in SUCCESS_KEYS:
            with suppress(KeyError, TypeError, ValueError):
                return np.array([bool(info[key]) for info in self._infos])
        return None

    def close(self) -> None:
        while self._envs:
            self._envs.pop().close()

    def _checked(
        self, observations: Sequence[Any], rewards: Sequence[Any], final: Sequence[int]
    ) -> tuple[Array, Array]:
        """The rows of the live episodes, with their masks, and their rewards."""
        rows, numbers = self._flattened(observations, rewards, final)
        for row, episode in zip(rows, self._live, strict=True) if self._spaces.mask else ():
            try:
                fill_mask(self._spaces, row, self._infos[episode], final=episode in final)
            except Fault as fault:
                raise self._failure(fault, episode) from None
        return rows, numbers

    def _flattened(
        self, observations: Sequence[Any], rewards: Sequence[Any], final: Sequence[int]
    ) -> tuple[Array, Array]:
        """Check the whole batch at once, and look for the culprit only if that fails."""
        space, count = self._spaces.observations, len(rewards)
        try:
            return checked_rows(space, observations, count), checked_rewards(rewards, count)
        except Fault:
            pass
        rows, numbers = [], []
        for episode, observation, reward in zip(self._live, observations, rewards, strict=True):
            try:
                rows.append(checked_rows(space, [observation], 1, episode in final))
                numbers.append(checked_rewards(reward, 1))
            except Fault as fault:
                raise self._failure(fault, episode) from None
        return np.concatenate(rows), np.concatenate(numbers)

    def _failure(self, error: Exception, episode: int) -> RunError:
        return failure(self._name, error, self._step, f"episode with seed {self.seeds[episode]}")


def peel(env: gym.Env[Any, Any]) -> tuple[gym.Env[Any, Any], int | None]:
    """`env` without the outer wrappers that `gymnasium.make` adds, and the time limit they set."""
    limits = []
    while type(env) in (TimeLimit, OrderEnforcing, PassiveEnvChecker):
        assert isinstance(env, gym.Wrapper)
        if isinstance(env, TimeLimit):
            limits.append(env._max_episode_steps)
        env = env.env
    return env, min(limits, default=None)
