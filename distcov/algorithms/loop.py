"""The cover loop: reward what the cover does not reach yet, plan for that, add the policy.

This is the paper's recipe for relaxations. The algorithms differ in the rule that they pass in.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from distcov.planners.planner import Goal, Plan, Planner, Reward
from distcov.policies import Cover, Policy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.storable import storable


@storable("progress")
@dataclass(frozen=True)
class Progress:
    """The loop's whole state: the cover so far."""

    visits: Occupancy
    """Σᵢ dⁱ, the summed occupancy of the policies. Stays empty if the loop measures none."""
    policies: tuple[Policy, ...] = ()
    planner_memory: Any = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    """The metrics of the latest plan."""

    @property
    def cover(self) -> Cover:
        return Cover.uniform(self.policies)


class RewardRule(Protocol):
    def __call__(self, so_far: Progress, seed: Seed, /) -> Reward | None:
        """The next reward, or None if one policy is as good as another."""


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
) -> Iterator[Progress]:
    """Grow the cover to `rounds` policies, and yield it after each one.

    `occupancy` measures a new policy, for rules that read `visits`. For `step` and `roll_ins`
    see `Goal`.
    """
    so_far = so_far or Progress(Occupancy.empty(sampler.spaces.actions.groups))
    for index in range(len(so_far.policies), rounds):
        reward = rule(so_far, seed.child(index, "reward"))

        if reward is None:
            plan = Plan(planner.untrained(sampler.spaces, seed.child(index, "plan")))
        else:
            goal = Goal(reward, step, roll_ins)
            plan = planner.plan(goal, sampler, seed.child(index, "plan"), so_far.planner_memory)

        visits = so_far.visits
        if occupancy:
            visits += occupancy(plan.policy, seed.child(index, "occupancy"))

        metrics = {f"planner/{name}": value for name, value in plan.metrics.items()}
        so_far = Progress(visits, (*so_far.policies, plan.policy), plan.memory, metrics)
        yield so_far
