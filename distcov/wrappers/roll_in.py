"""`RollIn`: a Gymnasium wrapper that starts a learner's episodes where a cover leads."""

import math
import warnings
from collections.abc import Iterator
from copy import deepcopy
from numbers import Integral, Real
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.wrappers import RecordEpisodeStatistics, TimeAwareObservation, TimeLimit

from distcov.envs import ArrayEnv
from distcov.envs.environment import DEFAULT_HORIZON
from distcov.errors import InputError
from distcov.policies import Cover, Policy, StepCovers
from distcov.seeds import Seed
from distcov.spaces.masks import look_up
from distcov.wrappers.given_cover import GivenCover, open_cover


class RollIn(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Before some episodes, `reset` plays a member of `cover` for a random number of steps.

    The `info` of `reset`, and again that of the episode's last step, holds:

    - `roll_in_steps`: the steps that the reset took from `env`, those of failed tries included;
    - `roll_in_tries`: how often it reset `env`;
    - `roll_in_length`: the steps of the last try, which is the step that the learner starts at.

    Args:
        env: One environment, with the spaces that the cover was built in.
        cover: A cover, a per-step cover, a policy, the result of `distcov.run` or a run's folder.
        plain_share: The share of episodes that start with no roll-in. The learner is judged from
            the environment's own start, so it must also practise there.
        max_steps: The longest roll-in. Default: one step short of the horizon.
        max_tries: After this many roll-ins have ended their episode, `reset` plays none.
        restart_limit: Whether a `TimeLimit` inside counts from the learner's first step. Default:
            true, unless `TimeAwareObservation` shows the clock.
        max_share: Episodes start plainly while roll-ins have taken more than this share of all
            steps since the last seeded reset. Default: 0.5, or 1 if `plain_share` is 0.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        cover: Any,
        *,
        plain_share: float = 0.5,
        max_steps: int | None = None,
        max_tries: int = 10,
        restart_limit: bool | None = None,
        max_share: float | None = None,
    ) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(
                f"RollIn wraps one gymnasium.Env, not a {type(env).__name__}. Make the environment "
                "first, and wrap each one before it joins a vector environment."
            )
        given = open_cover(cover)
        given.require_spaces_of(env)
        RecordConstructorArgs.__init__(
            self,
            cover=given.folder or given,
            plain_share=plain_share,
            max_steps=max_steps,
            max_tries=max_tries,
            restart_limit=restart_limit,
            max_share=max_share,
        )
        gym.Wrapper.__init__(self, env)

        inside = list(_wrappers(env))
        _warn_of_statistics(inside)
        if restart_limit is None:
            restart_limit = not any(isinstance(each, TimeAwareObservation) for each in inside)
        limits = [each for each in inside if isinstance(each, TimeLimit)]
        self.cover = given.cover
        self.plain_share = _checked_share("plain_share", plain_share)
        self.max_steps = _longest(max_steps, given, env, limits, restart_limit)
        self.max_tries = _checked("max_tries", max_tries, least=1)
        usual_share = 0.5 if self.plain_share else 1
        self.max_share = _checked_share(
            "max_share", usual_share if max_share is None else max_share
        )
        self._limits = limits if max_steps is None else []
        self._roll_in_steps = self._learner_steps = 0
        """Since the last seeded reset. A roll-in counts once the learner takes a step after it."""
        self._pending_steps = 0
        self.total_roll_in_steps = 0
        """The steps of all roll-ins so far."""
        self._restarted = limits if restart_limit else []
        self._rng: np.random.Generator | None = None
        self._report: dict[str, int] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=deepcopy(options))
        # A stream of its own, or the choice of member would be correlated with the start state.
        if seed is not None:
            self._rng = Seed(seed).child("roll-in").rng()
            self._roll_in_steps = self._learner_steps = 0
        rng = self._rng = self._rng or np.random.default_rng()

        before, tries = self.total_roll_in_steps, 1
        # Drawn once, or the share would grow with the number of failed tries.
        total = self._roll_in_steps + self._learner_steps
        is_over = self._roll_in_steps > self.max_share * total or not self.max_share
        longest = 0 if rng.random() < self.plain_share or is_over else self.max_steps
        while True:
            length = int(rng.integers(longest + 1)) if tries <= self.max_tries else 0
            policy = self._cover_for(length).sample(rng)
            for step in range(length):
                action = policy.act(observation, step, rng, *_mask_in(info, policy))
                observation, _, terminated, truncated, info = self._step_inside(action)
                self.total_roll_in_steps += 1
                if terminated or truncated:
                    break
            else:
                break
            # Where episodes are far shorter than the horizon, nearly every try would fail.
            longest, tries = max(longest // 2, step), tries + 1
            observation, info = self.env.reset(options=deepcopy(options))

        for limit in self._restarted:
            limit._elapsed_steps = 0  # type: ignore[assignment]
        self._pending_steps = self.total_roll_in_steps - before
        self._report = {
            "roll_in_steps": self._pending_steps,
            "roll_in_tries": tries,
            "roll_in_length": length,
        }
        return observation, {**info, **self._report}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._step_inside(action)
        self._roll_in_steps += self._pending_steps
        self._learner_steps += 1
        self._pending_steps = 0
        if terminated or truncated:  # many libraries log this info and drop that of `reset`
            info = {**info, **self._report}
        return observation, reward, terminated, truncated, info

    def _step_inside(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """The first step shows whether a wrapper repeats actions outside a time limit."""
        limits, self._limits = self._limits, []
        before, result = [limit._elapsed_steps or 0 for limit in limits], self.env.step(action)
        for limit, earlier in zip(limits, before, strict=True):
            if (repeat := (limit._elapsed_steps or 0) - earlier) > 1:
                steps = math.ceil(limit._max_episode_steps / repeat)
                self.max_steps = min(self.max_steps, steps - 1 if self._restarted else steps // 2)
        return result

    def _cover_for(self, step: int) -> Cover:
        cover = self.cover
        return cover.at(min(step, len(cover.steps) - 1)) if isinstance(cover, StepCovers) else cover


def _mask_in(info: dict[str, Any], policy: Policy) -> tuple[Any, ...]:
    """The further argument of `act`, if the policy's run took its action mask from `info`."""
    if not ((mask := policy.spaces.mask) and mask.in_info):
        return ()
    if (value := look_up(info, mask.name)) is None:
        raise InputError(f"the cover takes its action mask from {mask.label}, which is missing")
    return (value,)


def _longest(
    wanted: int | None,
    given: GivenCover,
    env: gym.Env[Any, Any],
    limits: list[TimeLimit[Any, Any]],
    restart_limit: bool,
) -> int:
    """The most steps of one roll-in."""
    limit = min((each._max_episode_steps for each in limits), default=None)
    if wanted is not None:
        if limit is not None and _checked("max_steps", wanted, least=0) >= limit:
            raise InputError(
                f"max_steps is {wanted}, but the environment's time limit ends an episode after "
                f"{limit} steps. Choose a smaller one."
            )
        return _checked("max_steps", wanted, least=0)
    core = env.unwrapped
    own_horizon = core.horizon if isinstance(core, ArrayEnv) else None
    longest = (given.horizon or own_horizon or limit or DEFAULT_HORIZON) - 1
    if limit is None:
        return longest
    return min(longest, limit - 1 if restart_limit else limit // 2)


def _checked(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} should be a whole number of {least} or more, not {value!r}")
    return int(value)


def _checked_share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} should be a number from 0 to 1, not {value!r}")
    return float(value)


def _wrappers(env: gym.Env[Any, Any]) -> Iterator[gym.Env[Any, Any]]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _warn_of_statistics(inside: list[gym.Env[Any, Any]]) -> None:
    for wrapper in inside:
        name = type(wrapper).__name__
        # Stable-Baselines3's is known by its name, since importing it would load torch.
        if isinstance(wrapper, RecordEpisodeStatistics) or name == "Monitor":
            warnings.warn(
                f"{name} is inside RollIn, so its returns and lengths include the roll-ins. "
                f"For the learner's own, write {name}(RollIn(env, cover)).",
                stacklevel=3,
            )
