"""Hindsight experience replay (Andrychowicz et al., 2017): transitions, with goals drawn anew."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from distcov.algorithms.goals.policies import GoalInputs
from distcov.algorithms.goals.waypoints import REACH, steps_between
from distcov.arrays import Array
from distcov.data import Dataset
from distcov.data.parts import Parts
from distcov.planners.off_policy.replay import Batch, Priorities, ReplayBuffer
from distcov.spaces.goals import GoalColumns
from distcov.spaces.outliers import clip_outliers
from distcov.spaces.scaler import Moments

FUTURE_SHARE = 0.7
"""The share of goals that were achieved later in the episode. The others lie as far off as some
other transition's, so that the critic also sees goals that are missed."""
MAX_STEPS_AHEAD = 2 * REACH
"""The most steps between a transition and the achieved goal that relabels it."""
MOVING_SHARE = 0.5
"""This share of a batch is from steps after which the achieved goal soon moves."""
REWARD_WIDTH = 1.5
"""The reward is exp(−distance / this), with the distance to the goal in steps."""
TASK_GOAL_SHARE = 0.3
"""In `solve`, the share of the goals that one of the task's own replaces, if that is in reach.
Finite actions have none: near a goal their values differ so little that they need every sample."""
TASK_MARGIN = 2
"""In steps: how far beyond the task's goals and starts its favoured moves may lie."""
REPLAY_BYTES = 2**28

Reached: TypeAlias = Callable[[Array, Array], Array]
"""From achieved goals and goals to whether each counts as there."""


class Hindsight:
    """Draws transitions from a replay buffer, and relabels each with a goal and its reward."""

    def __init__(
        self,
        data: Dataset,
        inputs: GoalInputs,
        discount: float,
        reached: Reached | None = None,
        wanted: Array | None = None,
        costs: Array | None = None,
    ) -> None:
        """`solve` gives the last three. Half of the reward is then for `reached`, and the batches
        favour the goals that are `wanted`, and the moves among them and the starts. Each row's
        cost counts as that many steps of delay, so that none makes a goal not worth reaching."""
        self.data, self.inputs, self._reached, self._wanted = data, inputs, reached, wanted
        self._here, self._there = map(inputs.achieved, (data.observations, data.next_observations))
        begins = data.begins
        self._is_scattered = np.count_nonzero(begins) > max(2 * data.episodes, len(data) / REACH)
        ends, rows = np.append(np.flatnonzero(begins)[1:], len(data)), np.arange(len(data))
        self._later = np.minimum(ends[begins.cumsum() - 1] - rows, MAX_STEPS_AHEAD)

        # The buffer holds what a reward of 1 adds to a value. An ended episode earns it for ever.
        delays = 1.0 if costs is None else discount**costs
        worth = delays * np.where(data.terminated, 1, 1 - discount)
        transitions = Batch.of(data, inputs.of_state, worth, discount)
        transitions.discounts[:, 0] *= delays
        self._buffer = ReplayBuffer(transitions, Priorities(self._is_moving(), MOVING_SHARE))

    def sample(self, size: int, rng: np.random.Generator) -> Batch:
        batch = self._buffer.sample(size, rng)
        here, there = self._here[batch.rows], self._there[batch.rows]
        goals, first = self._achieved_later(batch.rows, rng), int(FUTURE_SHARE * size)
        goals[first:] = here[first:] + self.detours(size - first, rng)
        if self._wanted is not None and self.data.spaces.actions.continuous:
            wanted = rng.choice(self._wanted, size)
            taken = (self._distance(here, wanted) < REACH) & (rng.random(size) < TASK_GOAL_SHARE)
            goals[taken] = wanted[taken]
        rewards = np.exp(-self._distance(there, goals) / REWARD_WIDTH)
        if self._reached:
            rewards = (rewards + self._reached(there, goals)) / 2
        return batch._replace(
            inputs=np.hstack([batch.inputs, self.inputs.of_way(here, goals)]),
            rewards=batch.rewards * rewards[:, None].astype(np.float32),
            next_inputs=np.hstack([batch.next_inputs, self.inputs.of_way(there, goals)]),
        )

    def detours(self, count: int, rng: np.random.Generator) -> Array:
        """(count, goal size): how the achieved goal moved in some stretches in which it did."""
        rows = self._buffer.priorities.draw_favoured(count, rng)
        return self._achieved_later(rows, rng) - self._here[rows]

    def _is_moving(self) -> Array:
        """A mask of the rows after which the achieved goal soon moves, or of all if none does."""
        soon = np.arange(len(self.data)) + np.minimum(self._later, REACH // 2) - 1
        moving = self._distance(self._here, self._there[soon]) > 0.5
        if self._wanted is not None:
            places = np.vstack([self._wanted, self._here[self.data.steps == 0]])
            margin = TASK_MARGIN * self.inputs.unit
            low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
            moving &= ((low <= self._here) & (self._here <= high)).all(axis=1)
        return moving if moving.any() else np.ones_like(moving)

    def _achieved_later(self, rows: Array, rng: np.random.Generator) -> Array:
        later = self._there[rows + (rng.random(len(rows)) * self._later[rows]).astype(np.int64)]
        if not self._is_scattered:
            return later
        # A sample of rows shows no future, so goals lie on the way to those of other rows.
        others = self._there[rng.integers(len(self._there), size=len(rows))]
        steps = np.float32(REACH * rng.random(len(rows)) ** 3)
        shares = steps / np.maximum(self._distance(later, others), steps + 1e-6)
        return later + shares[:, None] * (others - later)

    def _distance(self, here: Array, there: Array) -> Array:
        return steps_between(here, there, self.inputs.unit)


def goal_inputs(data: Dataset, columns: GoalColumns, unit: Array) -> GoalInputs:
    """Each column of the state is standardised. One that is the same in all of `data` is unread."""
    state = np.setdiff1d(data.spaces.observations.counted, columns.desired)
    rows = clip_outliers(data.next_observations[:: 1 + len(data) // 50_000].take(state, axis=1))
    moments = Moments.of(rows)
    spread = np.sqrt(moments.variance)
    scale = np.where(spread > 1e-6 * np.abs(moments.mean), spread, np.inf)
    return GoalInputs(columns, state, moments.mean, scale, unit)


def whole_episodes(parts: Parts, steps: int, rng: np.random.Generator) -> Dataset:
    """All of data that has `steps` steps, or a uniform sample of its episodes that fits memory."""
    kept = []
    for part in parts():
        share, begins = REPLAY_BYTES / (steps * part.spaces.observations.row_bytes), part.begins
        kept.append(part[(rng.random(begins.sum()) < share)[begins.cumsum() - 1]])
    return Dataset.join(kept)
