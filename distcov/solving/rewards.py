"""A user's reward function, which takes values in the environment's own spaces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.data import Transitions
from distcov.envs import explain
from distcov.errors import InputError
from distcov.spaces import Spaces, unstack


@dataclass(frozen=True)
class UserReward:
    """`function(observations, actions, next_observations)` as a `Reward`, checked on each call."""

    name: str
    function: Callable[..., Any]
    spaces: Spaces

    def __call__(self, transitions: Transitions) -> Array:
        count, restore = len(transitions), self.spaces.observations.restore
        arguments = (
            restore(transitions.observations),
            self.spaces.actions.restore(transitions.actions),
            restore(transitions.next_observations),
        )
        try:
            result = self.function(*arguments)
        except (Exception, SystemExit) as error:
            raise self._fault("".join(explain(error))) from None

        wanted = (
            f"It must return one number for each transition: here an array of shape ({count},)."
        )
        try:
            rewards = np.asarray(result)
        except (ValueError, TypeError, RuntimeError):
            rewards = np.array(None)
        if rewards.dtype.kind not in "biuf":
            raise self._fault(f"returned {result!r:.60}. {wanted}")
        if rewards.shape != (count,):
            raise self._fault(f"returned the shape {rewards.shape}. {wanted}")
        if len(bad := np.flatnonzero(~np.isfinite(rewards))):
            observation, action, following = (unstack(batch)[bad[0]] for batch in arguments)
            value = "NaN" if np.isnan(rewards[bad[0]]) else rewards[bad[0]]
            raise self._fault(
                f"returned {value} for {len(bad):,} of {count:,} transitions. The first is from "
                f"{observation!s:.200} with the action {action!s:.200} to {following!s:.200}."
            )
        return rewards.astype(np.float64)

    def _fault(self, what: str) -> InputError:
        return InputError(f"the reward function {self.name} {what}")
