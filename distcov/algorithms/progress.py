"""The state of the cover loop, and the reward rule that reads it to give the next reward."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from distcov.data.parts import Reward
from distcov.models.representation import Representation
from distcov.planners.planner import PlannerMemory, Visits
from distcov.policies import Cover, Policy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.spending import Allowance
from distcov.seeds import Seed
from distcov.storable import storable


@storable("planned")
@dataclass(frozen=True)
class Planned:
    """The members of one round, and what the planner gave with the last of them."""

    policies: tuple[Policy, ...]
    planner_memory: PlannerMemory
    metrics: Mapping[str, float]
    allowance: Allowance | None = None
    """What the actors were asked for, so that a resumed run asks for the same."""


@storable("progress")
@dataclass(frozen=True)
class Progress:
    """The loop's whole state: the cover so far."""

    visits: Visits
    policies: tuple[Policy, ...] = ()
    planner_memory: PlannerMemory = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    """The metrics of the latest plan."""
    ahead: Planned | None = None
    """The next round, if it was planned while the last was being played."""
    episode_steps: int | None = None
    """The mean length of the last round's episodes, if the loop spends a number of steps."""
    budgets: tuple[int, ...] = ()
    """The run's budget when each member played. A larger one makes for larger rounds."""

    @property
    def occupancy(self) -> Occupancy:
        """`visits`, in a loop that measures each member on the cells."""
        assert isinstance(self.visits, Occupancy)
        return self.visits

    @property
    def counts(self) -> Representation:
        """`visits`, in a loop that counts the experience."""
        assert isinstance(self.visits, Representation)
        return self.visits

    @property
    def cover(self) -> Cover:
        """Each member has a weight in proportion to its steps, as in the experience."""
        if len(set(self.budgets)) < 2 or len(self.budgets) != len(self.policies):
            return Cover.uniform(self.policies)
        return Cover(np.divide(self.budgets, sum(self.budgets)), self.policies)

    def plus(self, planned: Planned) -> "Progress":
        """With these members added, and their visits not yet."""
        policies, memory = self.policies + planned.policies, planned.planner_memory
        return replace(
            self, policies=policies, planner_memory=memory, metrics=planned.metrics, ahead=None
        )


class RewardRule(Protocol):
    def __call__(self, so_far: Progress, seed: Seed, /) -> Reward | None:
        """The next reward, or None if one policy is as good as another."""
