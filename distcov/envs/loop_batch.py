"""The adapter for any Gymnasium environment: one instance per episode, stepped in a loop."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.arrays import Array
from distcov.envs.batch import Outcome
from distcov.envs.faults import Fault, bad_step, checked_rewards, checked_rows, explain, misfit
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
    ) -> None:
        self._name, self._make, self._spaces, self._options = name, make, spaces, options
        self._envs: list[gym.Env[Any, Any]] = []
        self._snapshot = spaces.observations.layout.snapshot

    def reset(self, episodes: int, rng: np.random.Generator, *, training: bool = False) -> Array:
        self._seeds = rng.integers(2**31, size=episodes).tolist()
        self._step: int | None = None
        self._live = list(range(episodes))
        self._infos: list[Any] = []
        observations = []
        for episode, seed in enumerate(self._seeds):
            try:
                if episode == len(self._envs):
                    self._envs.append(self._make())
                result = self._envs[episode].reset(seed=seed, options=self._options(training))
                if not (type(result) is tuple and len(result) == 2 and isinstance(result[1], dict)):
                    raise Fault("did not return the pair (observation, info) from reset()")
                observations.append(self._copy(result[0]))
            except Exception as error:
                raise self._failure(error, episode) from None
            self._infos.append(result[1])
        self._rows, _ = self._checked(observations, [0.0] * episodes)
        self._step = 0
        return self._rows

    def step(self, actions: Array) -> Outcome:
        episodes, live = len(self._rows), self._live
        everyone = len(live) == episodes
        chosen = slice(None) if everyone else np.array(live, np.intp)
        terminated, truncated = np.zeros(episodes, bool), np.zeros(episodes, bool)
        envs, infos, copy = self._envs, self._infos, self._copy
        observations, rewards, going = [], [], []
        restored = unstack(self._spaces.actions.restore(actions[chosen]))
        for episode, action in zip(live, restored, strict=True):
            try:
                result = envs[episode].step(action)
                if not isinstance(result, (tuple, list)) or len(result) != 5:
                    raise bad_step(result)
                observation, reward, ended, cut, infos[episode] = result
                observations.append(copy(observation))
                rewards.append(reward)
                if ended or cut:
                    terminated[episode], truncated[episode] = bool(ended), bool(cut)
                else:
                    going.append(episode)
            except Exception as error:
                raise self._failure(error, episode) from None

        if everyone:
            self._rows, all_rewards = self._checked(observations, rewards)
        else:
            self._rows, all_rewards = self._rows.copy(), np.zeros(episodes)
            if live:
                self._rows[chosen], all_rewards[chosen] = self._checked(observations, rewards)
        self._live = going
        self._step = (self._step or 0) + 1
        return Outcome(self._rows, all_rewards, terminated, truncated)

    def hidden_states(self) -> Array | None:
        try:
            return np.array([info["hidden_state"] for info in self._infos], np.int64)
        except (KeyError, TypeError, ValueError):
            return None

    def close(self) -> None:
        while self._envs:
            self._envs.pop().close()

    def _copy(self, observation: Any) -> Any:
        try:
            return self._snapshot(observation)
        except (ValueError, TypeError, KeyError, IndexError) as error:
            raise misfit(error) from None

    def _checked(self, observations: Sequence[Any], rewards: Sequence[Any]) -> tuple[Array, Array]:
        """Check the whole batch at once, and look for the culprit only if that fails."""
        space, count = self._spaces.observations, len(rewards)
        try:
            return checked_rows(space, observations, count), checked_rewards(rewards, count)
        except Fault:
            pass
        rows, numbers = [], []
        for episode, observation, reward in zip(self._live, observations, rewards, strict=True):
            try:
                rows.append(checked_rows(space, [observation], 1))
                numbers.append(checked_rewards(reward, 1))
            except Fault as fault:
                raise self._failure(fault, episode) from None
        return np.concatenate(rows), np.concatenate(numbers)

    def _failure(self, error: Exception, episode: int) -> RunError:
        what, frames = explain(error)
        when = "in reset, before step 0," if self._step is None else f"at step {self._step}"
        return RunError(
            f"{when} of the episode with seed {self._seeds[episode]}, "
            f"the environment {self._name} {what}{frames}"
        )
