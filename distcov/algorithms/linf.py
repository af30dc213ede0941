"""Algorithm 1: a cover from the L∞-coverability relaxation."""

from typing import Any, Literal

import numpy as np

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.cell_reward import CellReward, stationary_linf_reward
from distcov.algorithms.loop import Progress
from distcov.algorithms.per_step import PerStepAlgorithm, Stage
from distcov.algorithms.rewards import linf_reward
from distcov.arrays import Array
from distcov.data.parts import Reward
from distcov.errors import InputError, unknown
from distcov.exact import FiniteMDP, concentrability, linf_coverability, uniform_reference
from distcov.exact.reachability import reach_of_all_steps
from distcov.policies import Cover
from distcov.spaces import Spaces


def algorithm_1(stage: Stage, reference: Any) -> Cover:
    """For t = 1 to T, plan for the reward at the step. Mix those policies."""
    assert stage.known
    coverability, mu = reference_for(stage.known.mdp, stage.step, reference)
    # The factor C∞ changes no best policy, and gives a learning planner rewards in [0, 1].
    return stage.loop_in_table(
        lambda visits: coverability * linf_reward(visits, mu, coverability), paid_step=stage.step
    )


def reference_for(mdp: FiniteMDP, step: int, reference: Any) -> tuple[float, Array]:
    """C∞ and μ, for `best`, `uniform` or a given μ (states, actions)."""
    if not isinstance(reference, str):
        return concentrability(mdp, reference, step), np.asarray(reference)
    if reference == "best":
        return linf_coverability(mdp, step)
    if reference == "uniform":  # the paper's bound on C∞(μ), whose true value is costly to find
        return mdp.states * mdp.actions, uniform_reference(mdp)
    raise unknown("reference", reference, ("best", "uniform"))


def linf_cover(
    mdp: FiniteMDP,
    spaces: Spaces | None,
    step: int,
    epsilon: float,
    *,
    rounds: int | None = None,
    reference: Any = "best",
    refine: bool = False,
) -> Cover:
    """Algorithm 1 for one step of a given MDP, with exact plans and no environment."""
    stage = Stage.inside(mdp, spaces, step, epsilon, rounds)
    cover = algorithm_1(stage, reference)
    return stage.refined(cover) if refine else cover


class Linf(PerStepAlgorithm):
    """Algorithm 1 of the paper."""

    name: Literal["linf"] = "linf"
    combine: Literal["sum", "mean"] = "sum"
    """How past occupancies enter a stationary reward: the paper's text sums, its code averages."""
    reference: Literal["best", "uniform"] | tuple[tuple[float, ...], ...] = "best"
    """μ for a per-step cover of a known table: the one that attains C∞, uniform, or a row for each
    state. On cells, and for a stationary cover, μ is uniform."""
    continuous: bool = False
    """Whether a Box of actions stays continuous where `env.actions` is `auto`. A run that chooses
    this algorithm by itself sets it."""

    def step_cover(self, stage: Stage) -> Cover:
        return algorithm_1(stage, self.reference) if stage.known else super().step_cover(stage)

    def reward(self, so_far: Progress, problem: Problem) -> Reward:
        if self.per_step:  # with μ uniform and C∞ = 1/μ, μ is a mere factor
            return CellReward.of(
                lambda mass: linf_reward(mass, 1.0, 1.0), so_far.occupancy, problem
            )
        divisor = len(so_far.policies) if self.combine == "mean" else 1
        return stationary_linf_reward(so_far.occupancy / divisor, problem)

    def needs_table(self) -> str | None:
        return super().needs_table() if isinstance(self.reference, str) else "algorithm.reference"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not self.per_step and not isinstance(self.reference, str):
            raise InputError("a μ in algorithm.reference is for the steps: it needs per_step")
        if self.per_step and (known := problem.known):
            mdp = known.mdp
            if self.reference != "uniform":
                try:
                    reach_of_all_steps(mdp, problem.horizon)
                except InputError as error:
                    raise InputError(f"{error}. --algorithm.reference=uniform avoids it.") from None
            for step in range(problem.horizon):
                reference_for(mdp, step, self.reference)
