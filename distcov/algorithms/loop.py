"""The cover loop: reward what the cover does not reach yet, plan for that, add the policies.

This is the paper's recipe for relaxations. The algorithms differ in what they pass in.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from distcov.data.parts import Reward
from distcov.models.representation import Representation
from distcov.planners.planner import Plan, Planner, PlannerMemory, PlanRequest, Visits
from distcov.policies import Cover, Policy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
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


@dataclass
class Collector:
    """Plays each round's members, and adds their visits to the cover's.

    This one measures a single member by `occupancy`, before the next is planned.
    """

    seed: Seed
    occupancy: Callable[[Policy, Seed], Occupancy] | None = None
    members: int = 1
    """In each round."""

    def plans_ahead(self, index: int) -> bool:
        """Whether round `index` is planned while the one before it is being played."""
        return False

    def expecting(self, so_far: Progress, policies: Sequence[Policy]) -> Visits:
        """The visits so far, with what can be predicted of members that have not reported yet."""
        return so_far.visits

    def for_planner(self, so_far: Progress) -> Allowance | None:
        """The next plan's `PlanRequest.allowance`."""
        return None

    def start(self, index: int, planned: Planned, so_far: Progress) -> Planned:
        """Set the actors to work on round `index`, if they can begin and have not already."""
        return planned

    def finish(self, index: int, so_far: Progress) -> Progress:
        """Wait for round `index`, whose members are the last of `so_far`, and count it."""
        if not self.occupancy:
            return so_far
        visited = self.occupancy(so_far.policies[-1], self.seed.child(index, "occupancy"))
        return replace(so_far, visits=so_far.occupancy + visited)


def cover_loop(
    rule: RewardRule,
    planner: Planner,
    sampler: Sampler,
    *,
    rounds: int,
    seed: Seed,
    occupancy: Callable[[Policy, Seed], Occupancy] | None = None,
    step: int | None = None,
    roll_ins: Sequence[Cover] = (),
    so_far: Progress | None = None,
    collector: Collector | None = None,
) -> Iterator[Progress]:
    """Grow the cover for `rounds` rounds, and yield it after each one.

    With no `collector` a round adds one policy, which `occupancy` measures for rules that read
    `visits`. For `step` and `roll_ins` see `PlanRequest`.
    """
    so_far = so_far or Progress(Occupancy.empty(sampler.spaces.actions.groups))
    collector = collector or Collector(seed, occupancy)

    def plan_round(known: Progress, unreported: tuple[Policy, ...] = ()) -> Planned:
        members: tuple[Policy, ...] = ()
        while missing := collector.members - len(members):
            known = replace(known, visits=collector.expecting(known, unreported))
            own = seed.child(len(known.policies))
            if (reward := rule(known, own.child("reward"))) is None:
                plan = Plan(planner.untrained(sampler.spaces, own.child("plan")))
            else:
                allowance = collector.for_planner(known)
                request = PlanRequest(reward, step, roll_ins, known.visits, missing, allowance)
                plan = planner.plan(request, sampler, own.child("plan"), known.planner_memory)
            unreported = (plan.policy, *plan.more)
            metrics = {f"planner/{name}": value for name, value in plan.metrics.items()}
            known = known.plus(Planned(unreported, plan.memory, metrics))
            members += unreported
        return Planned(members, known.planner_memory, known.metrics)

    for index in range(len(so_far.policies) // collector.members, rounds):
        playing = collector.start(index, so_far.ahead or plan_round(so_far), so_far)
        so_far = so_far.plus(playing)
        if collector.plans_ahead(index + 1):
            ahead = collector.start(index + 1, plan_round(so_far, playing.policies), so_far)
            so_far = replace(so_far, ahead=ahead)
        so_far = collector.finish(index, so_far)
        yield so_far
