"""The `hindsight` planner: one goal-conditioned policy, and for each member a goal that pays."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from distcov.arrays import Array
from distcov.data import Experience
from distcov.envs import Environment
from distcov.planners.hindsight.learner import (
    DISCOUNT,
    HIDDEN,
    LEARNING_RATE,
    GoalLearner,
    GoalValues,
)
from distcov.planners.hindsight.replay import Hindsight, goal_inputs, whole_episodes
from distcov.planners.planner import Goal, Plan, Planner, PlannerSettings
from distcov.policies.goals import GoalExplorer
from distcov.policies.waypoints import GoalMap
from distcov.representations.goals import GoalReward
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

NOISE = 0.1, 0.5
GREED = 3.0
"""The power of the reward in a goal's chance. The best response would take the one rarest cell."""
ONE_WAY = 0.15
"""The share of the goals that may lie where there is no way back, as for a block that has fallen
off its table. Such places are many and rare, but an episode that is there learns nothing more."""
STARTS, DETOURS, STRETCHES = 8, 64, 4096


class HindsightSettings(PlannerSettings):
    """Off-policy learning of one policy for all goals. It serves the algorithm `goals`."""

    name: Literal["hindsight"] = "hindsight"
    updates_per_step: float = Field(0.25, gt=0, le=100)
    """Gradient steps for each step taken in the environment."""
    hidden: tuple[PositiveInt, ...] = Field(HIDDEN, min_length=1)
    """Widths of the hidden layers of the actor and the critic."""
    discount: float = Field(DISCOUNT, gt=0, lt=1)
    """Values need only reach as far as the next waypoint."""

    def build(self, environment: Environment) -> "HindsightPlanner":
        return HindsightPlanner(self)


@dataclass(frozen=True)
class HindsightPlanner(Planner):
    """Gives a whole round's members, which share their network."""

    settings: HindsightSettings
    experience: Experience | None = None
    member_steps: float = 0.0

    plays_episodes: ClassVar[bool] = False

    def plan(self, goal: Goal, sampler: Sampler, seed: Seed, memory: Any = None) -> Plan:
        paid, settings, experience, rng = goal.reward, self.settings, self.experience, seed.rng()
        assert isinstance(paid, GoalReward)
        assert experience
        visits = paid.visits
        data = whole_episodes(experience.datasets, experience.steps, rng)
        replay = Hindsight(data, goal_inputs(data, visits.columns, visits.map.unit))
        start = memory or GoalValues.untrained(replay, settings.hidden, rng)
        learner = GoalLearner(start, replay, settings.discount)
        updates = math.ceil(settings.updates_per_step * self.member_steps * goal.members)
        value, square = np.mean([learner.update(LEARNING_RATE, rng) for _ in range(updates)], 0)

        starts = data.observations[data.steps == 0]
        chances = _chances(paid, learner, replay, starts, rng)
        cells = rng.choice(len(chances), goal.members, p=chances)
        values, detours = learner.saved(), replay.detours(DETOURS, rng)
        shared = sampler.spaces, values.network, replay.inputs, visits.map
        first, *more = (
            GoalExplorer(*shared, visits.map.points[cell], rng.uniform(*NOISE), detours)
            for cell in cells
        )
        metrics = {"value": float(value), "td_error": float(square) ** 0.5}
        return Plan(first, metrics, values, tuple(more))


def _chances(
    paid: GoalReward,
    learner: GoalLearner,
    replay: Hindsight,
    starts: Array,
    rng: np.random.Generator,
) -> Array:
    """(cells,): how often to aim at each. That rises with its reward, and with its value."""
    chart, inputs = paid.visits.map, replay.inputs
    rows = np.tile(rng.choice(starts, STARTS), (len(chart.points), 1))
    aims = chart.waypoints(inputs.achieved(rows), chart.points.repeat(STARTS, axis=0))
    values = learner.values(inputs(rows, aims), rows, rng).reshape(-1, STARTS).mean(axis=1)
    returns = (values + 1e-12) * paid.rewards**GREED * (paid.visits.counts > 0)
    safe = returns * _can_return(chart, inputs.achieved(starts), replay.detours(STRETCHES, rng))
    chances = (1 - ONE_WAY) * safe / (safe.sum() or 1) + ONE_WAY * returns / returns.sum()
    return chances / chances.sum()


def _can_return(chart: GoalMap, starts: Array, detours: Array) -> Array:
    """(cells,): whether the way to each goes only in directions whose opposites are taken too."""
    most_up, most_down = np.quantile([detours, -detours], 0.995, axis=1).clip(0)
    up = np.minimum(chart.points - starts.max(axis=0), most_up)
    down = np.minimum(starts.min(axis=0) - chart.points, most_down)
    return ((up <= 4 * most_down + chart.unit) & (down <= 4 * most_up + chart.unit)).all(axis=1)
