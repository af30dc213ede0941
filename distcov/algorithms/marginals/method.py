"""A cover for worlds that change in every episode: of each coordinate's values, by PPO."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.marginals.planner import OnExperience
from distcov.algorithms.marginals.solver import AwrSolver
from distcov.algorithms.method import Method
from distcov.algorithms.rewards import rarity
from distcov.algorithms.solver import Solver
from distcov.arrays import Array
from distcov.data import Dataset, Transitions
from distcov.data.parts import Reward
from distcov.errors import InputError
from distcov.models.marginal_counts import WEIGHTS, MarginalCounts
from distcov.models.representation import Context, Representation
from distcov.planners.planner import Planner, PlannerSettings
from distcov.planners.ppo import Ppo
from distcov.seeds import Seed

ROUNDS, EPSILON = 20, 0.1
ROUND_STEPS = 25_000
"""With no budget."""


class Marginals(Method):
    """Seeks the values of each coordinate that few episodes have met. See docs/guides/levels.md."""

    name: Literal["marginals"] = "marginals"

    planners: ClassVar[tuple[str, ...]] = ("ppo",)
    episodic: ClassVar[bool] = True  # the reward says what an ending is worth
    needs_encoder: ClassVar[bool] = False
    planner_plays: ClassVar[bool] = True
    progress: ClassVar[Literal["cells", "values"]] = "values"
    solver: ClassVar[Solver] = AwrSolver()
    planner_defaults: ClassVar[Mapping[str, Any]] = {
        "iterations": 10**6,
        "batch_steps": 4096,
        "epochs": 2,
        "minibatches": 16,
        "hidden": (128, 128),
        "activation": "norm_relu",
        "shared": True,
        "learning_rate": 1e-3,
        "gae_lambda": 0.8,
        "entropy_bonus": 0.01,
    }

    def representation(self, context: Context, seed: Seed) -> Representation:
        return MarginalCounts.of(context, seed)

    def reward(self, visits: Representation, context: Context, seed: Seed) -> Reward:
        """It depends on the episode so far, so it takes a `Dataset` of whole episodes."""
        assert isinstance(visits, MarginalCounts)

        def novelty(data: Transitions) -> Array:
            assert isinstance(data, Dataset)
            return np.dot(WEIGHTS, visits.novelty(data, partial(rarity, epsilon=context.epsilon)))

        return novelty

    def planner(self, problem: Problem, context: Context) -> Planner:
        assert isinstance(problem.planner, Ppo)
        return OnExperience(problem.planner.settings)

    def schedule(self, rounds: int | None, epsilon: float | None) -> tuple[int, float]:
        return rounds or ROUNDS, epsilon or EPSILON

    def plan_steps(self, planner: PlannerSettings | None, horizon: int) -> int:
        return 0  # beyond the members' own

    def check(self, problem: Problem) -> None:
        if problem.spaces.observations.images:
            raise InputError(
                "marginals counts the values of each coordinate, which for an image are pixels. "
                "Leave the algorithm out, or for a grid of symbols set --env.images=false."
            )

    def _round_steps(self, horizon: int) -> int:
        return (
            super()._round_steps(horizon) if self.member_steps else max(ROUND_STEPS, 10 * horizon)
        )
