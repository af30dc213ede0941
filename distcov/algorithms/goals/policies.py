"""Goal-conditioned policies: one network, which is given a goal or a waypoint on the way to it."""

from dataclasses import dataclass

import numpy as np

from distcov.algorithms.goals.waypoints import REACH, GoalMap
from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.policies.actors import SNAP, squashed
from distcov.policies.policy import Policy, PolicyState
from distcov.spaces.distributions import Deterministic, Softmax, noisy
from distcov.spaces.goals import GoalColumns
from distcov.storable import storable

ARRIVED = 2
"""The distance from a goal, in steps, that counts as being there."""
TURNING = 0.4
"""The probability that a detour differs from the last. Repeating one follows a corridor."""


@storable("goal_inputs")
@dataclass(frozen=True, eq=False, repr=False)
class GoalInputs:
    """What a goal-conditioned network reads: the state, and the displacement to the goal.

    Both pass through arcsinh, which keeps small differences and compresses rare large values, such
    as the speed of a block that mostly rests.
    """

    columns: GoalColumns
    state: Array
    """The columns of the state: all but the desired goal's and an action mask's."""
    mean: Array
    scale: Array
    unit: Array
    """The unit of distance: see `GoalMap.unit`."""

    def achieved(self, rows: Array) -> Array:
        return rows.take(self.columns.achieved, axis=1).astype(np.float32)

    def desired(self, rows: Array) -> Array:
        return rows.take(self.columns.desired, axis=1).astype(np.float32)

    def of_state(self, rows: Array) -> Array:
        return np.arcsinh((rows.take(self.state, axis=1) - self.mean) / self.scale).astype("f4")

    def of_way(self, achieved: Array, goals: Array) -> Array:
        return np.arcsinh((goals - achieved) / self.unit)

    def __call__(self, rows: Array, goals: Array) -> Array:
        return np.hstack([self.of_state(rows), self.of_way(self.achieved(rows), goals)])


@storable("goal_policy")
@dataclass(frozen=True, eq=False, repr=False)
class GoalPolicy(Policy):
    """Goes to a goal by way of the map's waypoints, and stays there."""

    network: Mlp
    """Gives a continuous action before tanh, or the value of each choice."""
    inputs: GoalInputs
    map: GoalMap
    goal: Array | None
    """If None, the desired goal of each observation."""

    def distribution(self, rows: Array, step: int) -> Deterministic | None:
        # Waypoints circle about their cells, or the policy could stall at a corner forever.
        shift = np.sin(step * np.sqrt(2 + np.arange(len(self.map.unit))) / 2)
        codes = self._towards(rows, self._goals(rows), shift, SNAP)
        return Deterministic(self.spaces.actions, codes)

    def _goals(self, rows: Array) -> Array:
        if self.goal is None:
            return self.inputs.desired(rows)
        return np.tile(self.goal, (len(rows), 1))

    def _towards(
        self, rows: Array, goals: Array, shift: Array | float = 0.0, snap: float = 1.0
    ) -> Array:
        waypoints = self.map.waypoints(self.inputs.achieved(rows), goals, shift)
        actions, outputs = self.spaces.actions, self.network(self.inputs(rows, waypoints))
        if actions.continuous:
            return squashed(outputs, snap)
        return Softmax(actions, outputs, self.spaces.mask_in(rows)).mode()


@storable("goal_explorer")
@dataclass(frozen=True, eq=False, repr=False)
class GoalExplorer(GoalPolicy):
    """Goes to its goal with some noise, and from there makes one detour after another.

    Its memory of an episode is what it aims at, the steps left for that, and its last detour.
    """

    goal: Array
    noise: float
    """The deviation of Gaussian noise, and twice the probability of a uniform action."""
    detours: Array
    """(detours, goal size): how the achieved goal moved in stretches of the experience."""

    def distribution(self, rows: Array, step: int) -> None:
        return None  # it depends on the memory

    def is_at_goal(self, rows: Array) -> Array:
        """Within `ARRIVED` steps, or the radius of the landmarks if that is more."""
        distances = self.map.distance(self.inputs.achieved(rows), self._goals(rows))
        return distances < max(ARRIVED, self.map.landmarks.radius)

    def initial_state(self, episodes: int) -> PolicyState:
        return np.tile(np.append(self.goal, [np.inf, -1]).astype(np.float32), (episodes, 1))

    def choose_with_state(
        self, rows: Array, step: int, rng: np.random.Generator, state: PolicyState
    ) -> tuple[Array, PolicyState]:
        assert isinstance(state, np.ndarray)
        state = state.copy()
        aims, left, detour = state[:, :-2], state[:, -2], state[:, -1]
        left -= 1
        left[np.isinf(left) & self.is_at_goal(rows)] = REACH / 4
        if (done := left <= 0).any():
            turning = done & ((detour < 0) | (rng.random(len(rows)) < TURNING))
            detour[turning], left[done] = rng.integers(len(self.detours), size=turning.sum()), REACH
            aims[done] = self.inputs.achieved(rows[done]) + self.detours[detour[done].astype(int)]
        codes = self._towards(rows, aims)
        if self.spaces.actions.continuous:
            codes = noisy(self.spaces.actions, codes, self.noise).sample(rng)
        if (uniform := rng.random(len(rows)) < self.noise / 2).any():
            codes[uniform] = self.spaces.uniform(rows[uniform], rng)
        return codes, state
