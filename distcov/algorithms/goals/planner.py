"""The `hindsight` planner: one goal-conditioned policy, and for each member a goal that pays."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from distcov.algorithms.goals.aiming import candidate_goals, goal_values
from distcov.algorithms.goals.counts import GoalReward
from distcov.algorithms.goals.learner import (
    DISCOUNT,
    HIDDEN,
    LEARNING_RATE,
    GoalLearner,
    GoalValues,
)
from distcov.algorithms.goals.policies import GoalExplorer
from distcov.algorithms.goals.replay import Hindsight, goal_inputs, whole_episodes
from distcov.data import Experience
from distcov.envs import Environment
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlannerSettings, PlanRequest
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.storable import Retired

NOISE = 0.1, 0.5
STARTS, DETOURS = 8, 64


class HindsightSettings(PlannerSettings):
    """Off-policy learning of one policy for all goals. It serves the algorithm `goals`."""

    name: Literal["hindsight"] = "hindsight"
    updates_per_step: float = Field(0.25, gt=0, le=100)
    """Gradient steps for each step taken in the environment."""
    hidden: tuple[PositiveInt, ...] = Field(HIDDEN, min_length=1)
    """Widths of the hidden layers of the actor and the critic."""
    discount: float = Field(DISCOUNT, gt=0, lt=1)
    """Values need only reach as far as the next waypoint."""

    heavy_imports: ClassVar[tuple[str, ...]] = ("torch",)

    def build(self, environment: Environment) -> "HindsightPlanner":
        return HindsightPlanner(self)


@dataclass(frozen=True)
class HindsightPlanner(Planner):
    """Gives a whole round's members, which share their network."""

    settings: HindsightSettings
    experience: Experience | None = None
    member_steps: float = 0.0

    plays_episodes: ClassVar[bool] = False

    def plan(
        self, request: PlanRequest, sampler: Sampler, seed: Seed, memory: PlannerMemory = None
    ) -> Plan:
        paid, settings, experience, rng = request.reward, self.settings, self.experience, seed.rng()
        assert isinstance(paid, GoalReward)
        assert experience
        visits = paid.visits
        data = whole_episodes(experience.datasets, experience.steps, rng)
        inputs = goal_inputs(data, visits.columns, visits.map.unit)
        replay = Hindsight(data, inputs, settings.discount)
        if not isinstance(start := memory, GoalValues):
            start = GoalValues.untrained(replay, settings.hidden, rng)
        learner = GoalLearner(start, replay, rng)
        steps = len(data) if isinstance(memory, Retired) else self.member_steps * request.members
        updates = math.ceil(settings.updates_per_step * steps)
        value, square = np.mean([learner.update(LEARNING_RATE) for _ in range(updates)], axis=0)

        starts = data.observations[data.steps == 0]
        candidates = candidate_goals(paid, starts, rng)
        worth = goal_values(candidates, visits.map, learner, inputs, rng.choice(starts, STARTS))
        goals = rng.choice(candidates, request.members, p=worth / worth.sum())
        # Most stretches lead away from the start, and detours must lead back as well.
        values, detours = learner.saved(), replay.detours(DETOURS, rng)
        detours[::2] *= -1
        shared = sampler.spaces, values.network, inputs, visits.map
        first, *more = (GoalExplorer(*shared, each, rng.uniform(*NOISE), detours) for each in goals)
        metrics = {"value": float(value), "td_error": float(square) ** 0.5}
        return Plan(first, metrics, values, tuple(more))
