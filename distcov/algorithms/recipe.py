"""The paper's recipe for relaxations, with a weight function that the user writes."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.cell_reward import CellReward
from distcov.algorithms.loop import Progress
from distcov.algorithms.per_step import PerStepAlgorithm
from distcov.algorithms.rewards import rescaled
from distcov.arrays import Array
from distcov.data.parts import Reward
from distcov.envs import Portable, explain, given_callable, name_of
from distcov.errors import InputError


class Recipe(PerStepAlgorithm):
    """The cover loop with your own reward rule. See docs/paper/recipe.md."""

    name: Literal["recipe"] = "recipe"
    rule: Annotated[str | Callable[..., Any], PlainSerializer(name_of)]
    """`module:function` or `file.py:function`, from `(occupancy, epsilon)` to rewards."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        # A rule that cannot work fails here, before Ray starts.
        self._rewards(np.eye(2, 1) * np.ones(problem.spaces.actions.groups) / 2**12, 1.0)

    def reward(self, so_far: Progress, problem: Problem) -> Reward:
        count = max(len(so_far.policies), 1)
        return CellReward.of(
            lambda mass: rescaled(self._rewards(mass, 1 / count)), so_far.occupancy / count, problem
        )

    def _rewards(self, occupancy: Array, epsilon: float) -> Array:
        function, who = self._function, f"the reward rule {name_of(self.rule)}"
        try:
            with np.errstate(all="ignore"):
                rewards = np.asarray(function(occupancy, epsilon), np.float64)
        except Exception as error:
            raise InputError(f"{who} {''.join(explain(error))}") from None
        if rewards.shape not in (occupancy.shape, (len(occupancy), 1)):
            raise InputError(
                f"{who} returned the shape {rewards.shape} for an occupancy of the shape "
                f"{occupancy.shape}. It must return that shape, or one column."
            )
        if not np.isfinite(rewards).all():
            raise InputError(f"{who} returned NaN or infinity. An occupancy is 0 where unvisited.")
        return rewards

    @cached_property
    def _function(self) -> Portable:
        """Cached, so that it is sent to the actors together with its source."""
        return Portable(given_callable(self.rule, "reward rule"))
