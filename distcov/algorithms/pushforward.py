"""Algorithm 2: a cover from the pushforward relaxation, which needs no reference distribution."""

from typing import ClassVar, Literal

import numpy as np

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.loop import Progress
from distcov.algorithms.per_step import PerStepAlgorithm, Stage
from distcov.algorithms.rewards import pushforward_reward
from distcov.arrays import Array
from distcov.data import Transitions
from distcov.data.parts import Reward
from distcov.exact import FiniteMDP
from distcov.policies import Cover, Policy, TablePolicy, UniformPolicy
from distcov.sampling.occupancy import Occupancy
from distcov.seeds import Seed
from distcov.spaces import Spaces


def algorithm_2(stage: Stage) -> Cover:
    """For t = 1 to T, plan for the reward on the transition into the step. Mix those policies.

    Their plans end before the step, so each takes the uniform action there, as the theorem asks.
    """
    assert stage.known
    if stage.step == 0:  # no action leads here
        no_actions = np.zeros((0, stage.known.mdp.states), np.uint8)
        return Cover.uniform([TablePolicy(stage.known.spaces, no_actions)])
    table = stage.known.mdp.table(stage.step - 1)

    def reward(visits: Array) -> Array:
        arrived = visits.sum(axis=1)[table.next_states]
        return table.expected(pushforward_reward(table.arrivals, arrived))

    return stage.loop_in_table(reward, paid_step=stage.step - 1)


def pushforward_cover(
    mdp: FiniteMDP, spaces: Spaces | None, step: int, epsilon: float, rounds: int | None = None
) -> Cover:
    """Algorithm 2 for one step of a given MDP, with exact plans and no environment."""
    return algorithm_2(Stage.inside(mdp, spaces, step, epsilon, rounds))


class Pushforward(PerStepAlgorithm):
    """Algorithm 2 of the paper. Without a table, P and the occupancies are counted on cells."""

    name: Literal["pushforward"] = "pushforward"
    per_step: Literal[True] = True
    """Always true: Algorithm 2 has no stationary form."""

    planners: ClassVar[tuple[str, ...]] = ("exact", "ppo")

    def default_planner(self, spaces: Spaces) -> str:
        return "exact" if spaces.observations.states and spaces.observations.size == 1 else "ppo"

    def step_cover(self, stage: Stage) -> Cover:
        problem, step = stage.problem, stage.step
        if step == 0:
            return Cover.uniform([UniformPolicy(problem.spaces)])
        if stage.known:
            return algorithm_2(stage)

        # A reward cannot see that an episode ends, so its last cell must count as reached too.
        # Otherwise ending would pay in full in every round.
        def arrivals(policy: Policy, seed: Seed) -> Occupancy:
            batch = stage.sampler.collect(policy, self.episodes, seed, steps=range(step - 1, step))
            keys = problem.cells.keys(batch.transitions().next_observations)
            shares = np.full(len(keys), 1 / self.episodes)
            return Occupancy.of_visits(keys, 0 * keys, shares, problem.spaces.actions.groups)

        return stage.loop(lambda so_far, seed: self.reward(so_far, problem), arrivals, step - 1)

    def reward(self, so_far: Progress, problem: Problem) -> Reward:
        visits = np.append(so_far.occupancy.states, 0)

        def reward(batch: Transitions) -> Array:
            """P is the share of the batch that goes the same way from the same cell and action."""
            left, arrived = map(problem.cells.keys, (batch.observations, batch.next_observations))
            actions = problem.spaces.actions.group(batch.actions)
            probability = _row_counts(left, actions, arrived) / _row_counts(left, actions)
            return pushforward_reward(probability, visits[so_far.occupancy.rows_of(arrived)])

        return reward


def _row_counts(*columns: Array) -> Array:
    """For each row, how many rows equal it."""
    rows = np.column_stack(columns)
    _, group, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    return counts[group]
