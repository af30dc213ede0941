"""The `hindsight` planner: one goal-conditioned policy, and for each member a goal that pays."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from distcov.algorithms.goals.counts import GoalReward
from distcov.algorithms.goals.learner import (
    DISCOUNT,
    HIDDEN,
    LEARNING_RATE,
    GoalLearner,
    GoalValues,
)
from distcov.algorithms.goals.policies import GoalExplorer, GoalInputs
from distcov.algorithms.goals.replay import Hindsight, goal_inputs, whole_episodes
from distcov.algorithms.goals.waypoints import GoalMap
from distcov.arrays import Array
from distcov.data import Experience
from distcov.envs import Environment
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlannerSettings, PlanRequest
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.storable import Retired

NOISE = 0.1, 0.5
STARTS, DETOURS = 8, 64
CANDIDATES = 256
GOAL_MIXTURE = ((0.55, 1, False), (0.25, 3, False), (0.2, 3, True))
"""Each component is (weight, p, one-way). It draws goals in proportion to rewardᵖ, and unless it is
one-way, only where the map knows a way back to a start.

p = 3 is near the best response, and p = 1 keeps the policy in practice on familiar goals. One-way
goals include a new frontier, but also dead ends such as the floor beside a table, so they are few.
"""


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


def candidate_goals(paid: GoalReward, starts: Array, rng: np.random.Generator) -> Array:
    """(`CANDIDATES`, goal size). `starts` are the observations that episodes began with."""
    visits, chances = paid.visits, np.zeros(len(paid.rewards))
    can_return = np.isfinite(visits.map.steps_to(np.unique(visits.cells(starts))))
    for share, power, is_one_way in GOAL_MIXTURE:
        weights = paid.rewards**power * (visits.counts > 0) * (can_return | is_one_way)
        chances += share * weights / (weights.sum() or 1)
    return rng.choice(visits.map.points, CANDIDATES, p=chances / chances.sum())


def goal_values(
    goals: Array, chart: GoalMap, learner: GoalLearner, inputs: GoalInputs, starts: Array
) -> Array:
    """The mean value of each goal, or of the first waypoint towards it, from `starts`."""
    rows = np.tile(starts, (len(goals), 1))
    aims = chart.waypoints(inputs.achieved(rows), goals.repeat(len(starts), axis=0))
    values = learner.values(rows, aims).reshape(len(goals), -1)
    return values.mean(axis=1, dtype=np.float64) + 1e-12
