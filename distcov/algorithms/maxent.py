"""The MaxEnt baseline (Hazan, Kakade, Singh and Van Soest, 2019), as the paper's code runs it."""

from typing import Literal

from pydantic import Field

from distcov.algorithms.algorithm import Problem
from distcov.algorithms.cell_reward import CellReward
from distcov.algorithms.counting import CountingAlgorithm
from distcov.algorithms.loop import Progress
from distcov.algorithms.rewards import maxent_reward
from distcov.data.parts import Reward
from distcov.sampling.rollout import Averaging


class MaxEnt(CountingAlgorithm):
    """Pays for arriving in a cell where the cover spends little of its time."""

    name: Literal["maxent"] = "maxent"
    smoothing: float | None = Field(None, ge=1e-12, le=1000)
    """σ in the reward σ / (occupancy + σ). Default: 1/√cells, as in the paper's code, counting the
    cells visited so far if their number is unbounded."""
    averaging: Averaging = "length"
    """Whether an episode's visits are divided by the `horizon` or by its own `length`."""

    def reward(self, so_far: Progress, problem: Problem) -> Reward:
        occupancy = so_far.occupancy / len(so_far.policies)
        smoothing = self.smoothing or (problem.cells.count or len(occupancy.keys)) ** -0.5
        return CellReward.of(
            lambda mass: maxent_reward(mass, smoothing), occupancy, problem, on_arrival=True
        )
