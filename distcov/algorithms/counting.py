"""What the algorithms that count visits to cells have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field

from distcov.algorithms.algorithm import Algorithm, Problem, Round, Task
from distcov.algorithms.cell_reward import shared
from distcov.algorithms.loop import Progress, cover_loop
from distcov.data.parts import Reward
from distcov.planners.exact import as_array
from distcov.planners.planner import PlannerSettings
from distcov.policies import Policy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.pace import Pace
from distcov.sampling.rollout import Averaging
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Size
from distcov.spaces import ExactCells, Spaces


def cell_occupancy(
    problem: Problem,
    sampler: Sampler,
    episodes: int,
    *,
    step: int | None = None,
    averaging: Averaging = "horizon",
) -> Callable[[Policy, Seed], Occupancy]:
    """How to measure a policy on the cells: from `episodes`, or in the exact planner's table."""

    def sampled(policy: Policy, seed: Seed) -> Occupancy:
        cells = problem.cells
        return sampler.occupancy(policy, episodes, seed, cells, step=step, averaging=averaging)

    if averaging == "length" or not (known := problem.known):
        return sampled
    horizon = problem.horizon
    keys = problem.cells.keys(known.rows)

    def exact(policy: Policy, seed: Seed) -> Occupancy:
        array = as_array(policy, known, horizon)
        if step is None:
            mass = known.mdp.occupancies(array, horizon).mean(axis=0)
        else:
            mass = known.mdp.occupancy(array, step)
        states, actions = np.nonzero(mass)
        return Occupancy.of_visits(keys[states], actions, mass[mass > 0], known.mdp.actions)

    return exact


class CountingAlgorithm(Algorithm):
    """The stationary form of the paper's experiments: one mixture for all steps.

    The first member is untrained, since with no visits every policy is as good as another.
    """

    episodes: int = Field(100, ge=1, le=10**7)
    """Episodes from which each policy's occupancy is estimated."""
    averaging: Averaging = "horizon"
    """Whether an episode's visits are divided by the `horizon` or by its own `length`."""
    share_rewards: bool | None = None
    """In the stationary form, split a cell's reward among its visits in the planner's batch.
    Default: where cells are exact but the observations are too many to list, as images are."""

    @abstractmethod
    def reward(self, so_far: Progress, problem: Problem) -> Reward:
        """The reward for the next policy."""

    def sizes(self, spaces: Spaces, horizon: int) -> dict[str, Size]:
        return {"episodes": Size(1, self.episodes, 1000)}

    def most_steps(self, task: Task, planner: PlannerSettings | None) -> int:
        plan = planner.most_steps(task.horizon, None) if planner else 0
        sampled = plan or self.averaging == "length"  # a planner with a table computes occupancies
        return (task.rounds - 1) * plan + bool(sampled) * task.rounds * self.episodes * task.horizon

    def seconds(
        self, problem: Problem, planner: PlannerSettings | None, steps: int | None, pace: Pace
    ) -> float | None:
        if not planner or (plan := planner.seconds(problem.horizon, pace)) is None:
            return None
        return (problem.rounds - 1) * plan + problem.rounds * pace.playing(self.episodes)

    def run(
        self, problem: Problem, sampler: Sampler, state: Progress | None = None
    ) -> Iterator[Round]:
        endless = isinstance(problem.cells, ExactCells) and not problem.spaces.observations.states
        share = endless if self.share_rewards is None else self.share_rewards

        def rule(so_far: Progress, seed: Seed) -> Reward | None:
            if not so_far.policies:
                return None
            reward = self.reward(so_far, problem)
            return shared(reward, problem.cells) if share else reward

        for so_far in cover_loop(
            rule,
            problem.planner,
            sampler,
            rounds=problem.rounds,
            seed=problem.seed,
            occupancy=cell_occupancy(problem, sampler, self.episodes, averaging=self.averaging),
            so_far=state,
        ):
            yield Round(so_far.cover, so_far, so_far.metrics)
