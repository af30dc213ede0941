"""Algorithm 1: a cover from the L∞-coverability relaxation."""

from typing import Literal

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.counting import CellReward, CountingAlgorithm, rescaled
from distcov.algorithms.loop import Progress
from distcov.arrays import Array
from distcov.planners.planner import Reward


def linf_reward(visits: Array, reference: Array | float, coverability: float) -> Array:
    """Reward of Algorithm 1: μ / (Σᵢ dⁱ + C∞ μ), largest where the cover has been least.

    `visits` is the summed occupancy of the policies so far; arrays are (states, actions).
    """
    return reference / (visits + coverability * reference)


class Linf(CountingAlgorithm):
    """Algorithm 1 of the paper."""

    name: Literal["linf"] = "linf"
    combine: Literal["sum", "mean"] = "sum"
    """How past occupancies enter the reward: the paper's text sums, its code takes the mean."""

    def reward(self, so_far: Progress, problem: Problem) -> Reward:
        visits = so_far.visits / (len(so_far.policies) if self.combine == "mean" else 1)
        # The experiments take μ uniform on the pairs and C∞ = 1/μ, and shrink C∞ by ε to set the
        # unvisited pairs further apart. Rescaling cancels μ, so the pairs need not be counted.
        return CellReward.of(
            lambda mass: rescaled(linf_reward(mass, 1.0, problem.epsilon)), visits, problem
        )
