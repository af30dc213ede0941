"""Reading a task as one of reaching goals: which columns show them, and what counts as there."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from distcov.algorithms.goals.counts import AchievedGoals, step_unit
from distcov.algorithms.goals.replay import Reached
from distcov.algorithms.goals.waypoints import steps_between
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Parts, Reward, rewarded, sample_of
from distcov.envs import Environment
from distcov.models.context import context_columns
from distcov.models.reward_scale import RewardScale, action_groups, group_count, without_penalties
from distcov.seeds import Seed
from distcov.spaces.goals import ACHIEVED, GoalColumns

MIN_EXPLAINED = 0.85
"""The share of the reward's variance that a reading must explain."""
MAX_COLUMNS, MAX_CONTEXT, SEARCH_ROWS = 256, 8, 4096
"""Limits of the search for a goal that has no name."""
MIN_COST = 0.02
"""In deviations of the reward. Less may come from where the explorer took the action."""
PRIOR_COUNT = 5
"""A cell's mean reward counts as if this many of its visits had paid the least."""


@dataclass(frozen=True)
class GoalTask:
    columns: GoalColumns
    unit: Array
    """How far a brisk step moves the achieved goal."""
    goal: Array | None = None
    """The one goal of a reward that reads no other. None: the one that observations show."""
    reached: Reached | None = None
    """By the reward, if that has only two values."""
    top_reward: float | None = None
    """The higher of those."""
    unfit_because: str = ""
    """Why going to the goal and staying there may not be what the reward asks."""

    def achieved(self, rows: Array) -> Array:
        return rows.take(self.columns.achieved, axis=1)

    def goals(self, rows: Array) -> Array:
        if self.goal is None:
            return rows.take(self.columns.desired, axis=1)
        return np.tile(self.goal, (len(rows), 1))

    def distance(self, achieved: Array, goals: Array) -> Array:
        """In steps."""
        return steps_between(achieved, goals, self.unit)

    def arrivals(self, data: Dataset) -> tuple[Array, Array]:
        """What each transition achieved, and the goal that it was paid for."""
        return self.achieved(data.next_observations), self.goals(data.observations)

    def action_costs(self, data: Dataset) -> Array | None:
        """(rows,): how much less each action earns than others at the same distance from the goal.

        They are in deviations of the reward. None if no action clearly does.
        """
        from scipy.optimize import isotonic_regression

        scale, order = RewardScale.of([data]), self.distance(*self.arrivals(data)).argsort()
        rewards = scale.standard(data.rewards, data.actions)[order]
        weights = np.where(scale.is_penalty(data.rewards[order]), 1e-12, 1)
        lost = isotonic_regression(rewards, weights=weights, increasing=False).x - rewards
        costs, size = np.zeros(len(data), np.float32), group_count(scale.actions)
        for groups in action_groups(scale.actions, data.actions).T:
            uses = np.bincount(groups[order], minlength=size)
            means = np.bincount(groups[order], lost, size) / uses.clip(1)
            excess = means - means[uses >= uses[uses > 0].mean() / 2].min()
            error = (lost - means[groups[order]])[weights == 1].std() / np.sqrt(uses.clip(1))
            costs += np.where(excess > MIN_COST + 4 * error, excess, 0)[groups]
        return costs if costs.any() else None


def find_task(
    parts: Parts, environment: Environment, reward: Reward | None, seed: Seed
) -> GoalTask | None:
    """The task of `reward`, or of the data's own rewards. None if observations have no goals.

    A goal with no name is context whose distance from other columns explains the reward.
    """
    spaces, columns = environment.spaces, environment.goals
    if spaces.observations.images or not (columns or spaces.observations.size <= MAX_COLUMNS):
        return None
    data = sample_of(rewarded(parts, reward), spaces, sum(map(len, parts())), seed)
    data = without_penalties(data)

    def task_of(columns: GoalColumns, data: Dataset) -> GoalTask:
        moves = (data.next_observations - data.observations).take(columns.achieved, axis=1)
        return GoalTask(columns, step_unit(moves, columns))

    if columns and columns.desired:
        task = task_of(columns, data)
        if not reward and (computed := _by_compute_reward(environment, task, data)):
            return computed
        is_paid_by_goals = np.ptp(data.rewards) == 0 and not reward  # though none was ever reached
        if is_paid_by_goals or _explained_by_distance(task, data) >= MIN_EXPLAINED:
            return _with_radius(task, data)
    elif np.ptp(data.rewards):
        few = data.sample(SEARCH_ROWS, seed.child("search").rng())
        tasks = [task_of(each, few) for each in _candidates(data, columns)]
        best = max(tasks, key=lambda task: _explained_by_distance(task, few), default=None)
        if best and _explained_by_distance(best, data) >= MIN_EXPLAINED:
            return _with_radius(task_of(best.columns, data), data)
    return _one_goal(task_of(columns, data), data, seed) if columns else None


def _candidates(data: Dataset, named: GoalColumns | None) -> Iterator[GoalColumns]:
    """Each run of neighbouring context columns, with each run of as many columns that move."""

    def runs(columns: Array) -> list[tuple[int, ...]]:
        spans = (range(first, first + n) for first in columns for n in range(1, MAX_CONTEXT + 1))
        return [tuple(span) for span in spans if set(span) <= set(columns)]

    counted = data.spaces.observations.counted
    context = np.intersect1d(context_columns(data), counted)
    moving = counted[(data.observations != data.next_observations).any(axis=0)[counted]]
    if 0 < len(context) <= 2 * MAX_CONTEXT:
        groups = [named.groups] if named else [(run,) for run in runs(moving)]
        for achieved, desired in product(groups, runs(context)):
            if len(sum(achieved, ())) == len(desired):
                yield GoalColumns(achieved, desired)


def _by_compute_reward(environment: Environment, task: GoalTask, data: Dataset) -> GoalTask | None:
    """By the environment's `compute_reward`, if it gives the data's rewards and only two values."""
    if environment.form != "loop":
        return None
    env = environment.plain()
    with suppress(Exception):  # it may need what `info` had
        compute: Callable[..., Any] = env.get_wrapper_attr("compute_reward")
        shape = env.observation_space[ACHIEVED].shape  # type: ignore[index]

        def pay(achieved: Array, goals: Array) -> Array:
            infos = np.array([{}] * len(goals))
            paid = compute(achieved.reshape(-1, *shape), goals.reshape(-1, *shape), infos)
            return np.asarray(paid).reshape(len(goals))

        achieved, goals = task.arrivals(data)
        paid, best = pay(achieved, goals), pay(goals, goals).max()
        if len({best, *paid}) == 2 and np.isclose(paid, data.rewards).mean() > 0.99:
            weakref.finalize(pay, env.close)
            return replace(task, reached=lambda *pairs: pay(*pairs) == best, top_reward=best)
    env.close()
    return None


def _explained_by_distance(task: GoalTask, data: Dataset) -> float:
    """R² of the reward's best fit among functions that never rise with the distance to the goal."""
    from scipy.optimize import isotonic_regression

    rewards = data.rewards[task.distance(*task.arrivals(data)).argsort()]
    return _explained(rewards, isotonic_regression(rewards, increasing=False).x)


def _explained(rewards: Array, predicted: Array) -> float:
    return 1 - np.square(rewards - predicted).mean() / rewards.var() if np.ptp(rewards) else 0.0


def _with_radius(task: GoalTask, data: Dataset) -> GoalTask:
    """With a reward of two values read as a ball, which holds as many transitions as it pays."""
    if len(values := np.unique(data.rewards)) != 2:
        return task
    inside = np.count_nonzero(data.rewards == values[1])
    radius = np.sort(task.distance(*task.arrivals(data)))[inside - 1 : inside + 1].mean()
    return replace(task, reached=lambda *ends: task.distance(*ends) <= radius, top_reward=values[1])


def _one_goal(task: GoalTask, data: Dataset, seed: Seed) -> GoalTask:
    """For a reward that reads no goal: the place where an episode can earn most by staying."""
    from scipy.spatial import cKDTree

    visits = AchievedGoals.fit(lambda: [data], task.columns, seed)
    cells, achieved = visits.cells(data.next_observations), task.achieved(data.next_observations)
    gains, first = data.rewards - data.rewards.min(), data.steps == data.steps.min()
    means = np.bincount(cells, gains, len(visits.counts)) / (visits.counts + PRIOR_COUNT)
    left = 1 - visits.map.steps_from(visits.cells(data.observations[first])) / data.horizon
    there = cells == (means * left.clip(1e-3)).argmax()
    best = there & (gains >= np.quantile(gains[there], 0.9)) if there.any() else first
    top = data.rewards.max() if len(np.unique(gains)) == 2 else None
    fixed = replace(task, goal=achieved[best].mean(axis=0).astype(np.float32), top_reward=top)
    if _explained_by_distance(fixed, data) >= MIN_EXPLAINED:
        return fixed
    # Any other shape will do, if the place alone decides, and no place on the way costs dearly.
    nearest = cKDTree(points := achieved / task.unit).query(points, 2)[1].clip(max=len(data) - 1)
    other = np.where(nearest[:, 0] == np.arange(len(data)), nearest[:, 1], nearest[:, 0])
    if _explained(gains, gains[other]) >= MIN_EXPLAINED and 2 * gains[first].mean() < gains.max():
        return fixed
    reason = "is not one for being at a goal" if gains.any() else "is the same in all of the data"
    return replace(task if task.columns.desired else fixed, unfit_because=f"the reward {reason}")
