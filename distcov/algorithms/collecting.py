"""Collecting for the cover loop by the step: whole rounds at once, while the next is planned."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from distcov.algorithms.algorithm import require_steps
from distcov.algorithms.loop import Collector, Planned, Progress
from distcov.data import Dataset, Piece
from distcov.data.experience import PART_BYTES, small_parts
from distcov.models.representation import Context
from distcov.planners.planner import Visits
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler, Usage
from distcov.sampling.spending import Allowance, start_spending


@dataclass(kw_only=True)
class StepCollector(Collector):
    """Shares the budget among the rounds, and has a `Representation` count every step taken.

    Round k + 1 is planned and queued while round k is played, so the actors never wait for the
    learner. It is planned on the steps up to round k − 1, however early round k arrives. That is
    why the cover does not depend on the actors.
    """

    sampler: Sampler
    rounds: int
    round_steps: int | None
    """None: an even share of what the budget has left."""
    context: Context | None = None
    """None if nothing counts the steps."""
    plan_steps: int = 0
    """What planning a round may take from the environment. The planner then needs the actors."""
    _open: dict[int, tuple[Allowance, Iterator[object]]] = field(default_factory=dict)

    def plans_ahead(self, index: int) -> bool:
        # With no budget a run may be given more rounds, and must then equal one that had them.
        return not self.plan_steps and (index < self.rounds or self.sampler.budget is None)

    def expecting(self, so_far: Progress, policies: Sequence[Policy]) -> Visits:
        if not (context := self.context):
            return so_far.visits
        return reduce(lambda known, each: known.expecting(each, context), policies, so_far.counts)

    def start(self, index: int, planned: Planned, so_far: Progress) -> Planned:
        if index in self._open:
            return planned
        allowance = planned.allowance
        if not allowance or self._is_outdated(allowance, index):
            allowance = self._allowance(self.rounds - index, so_far)
        if index == self.rounds:  # it is played only if the run is extended
            return replace(planned, allowance=allowance)
        if self._open and allowance.most >= self.sampler.remaining:
            return planned  # it waits to see what the round before leaves of the budget
        cover, seed = Cover.uniform(planned.policies), self.seed.child(index, "play")
        self._open[index] = allowance, start_spending(self.sampler, cover, allowance, seed)
        return replace(planned, allowance=allowance)

    def finish(self, index: int, so_far: Progress) -> Progress:
        return self._counted(index, so_far, self._open.pop(index)[1], self.sampler.usage)

    def _is_outdated(self, allowance: Allowance, index: int) -> bool:
        """Whether it was saved under a larger budget."""
        is_last = not self.round_steps and index + 1 == self.rounds
        return is_last or allowance.most > self.sampler.remaining

    def _counted(
        self, index: int, so_far: Progress, playing: Iterable[object], before: Usage
    ) -> Progress:
        sampler, visits = self.sampler, so_far.visits
        if context := self.context:
            counts = so_far.counts
            for _ in playing:
                if sum(piece.nbytes for piece in context.experience.unread or ()) > PART_BYTES:
                    counts = counts.plus(_unread(context), context)
            counts = counts.plus(_unread(context), context)
            require_steps(context.experience)
            spent = (index + 1) / self.rounds if sampler.budget else 0
            visits = counts.refitted(context, self.seed.child(index, "fit"), spent)
        else:
            deque(playing, maxlen=0)
        episodes = sampler.usage.episodes - before.episodes
        length = episodes and math.ceil((sampler.usage.env_steps - before.env_steps) / episodes)
        missing = len(so_far.policies) - len(so_far.budgets)
        budgets = so_far.budgets + (sampler.budget or 1,) * missing
        so_far = replace(so_far, visits=visits, budgets=budgets)
        return replace(so_far, episode_steps=length or so_far.episode_steps)

    def _allowance(self, rounds_left: int, so_far: Progress) -> Allowance:
        sampler, length = self.sampler, so_far.episode_steps or self._first_length()
        free = max(0, sampler.remaining - self.plan_steps * (rounds_left - 1))
        if (steps := self.round_steps) is None:
            unneeded = sum(asked.most - asked.steps for asked, _ in self._open.values())
            steps = int(free + unneeded) // rounds_left
        steps = int(min(steps, free))
        # Episodes may turn out longer than expected, but half of the rest stays for later rounds.
        roomy = 2 * math.ceil(steps / length + 1) * sampler.horizon
        most = min(roomy, max((steps + free) / 2, sampler.horizon), free)
        return Allowance(steps, int(most) if steps else 0, length)

    def _first_length(self) -> int:
        """Mean episode length, weighted by length, so that the probes' short ones hardly count."""
        if not self.context:
            return self.sampler.horizon
        lengths = np.concatenate([p.arrays["lengths"] for p in self.context.experience.parts()])
        return math.ceil(np.average(lengths, weights=lengths.astype(float)))


@dataclass(kw_only=True)
class PlannerCollector(StepCollector):
    """Gives each round's steps to a planner that learns on-policy, whose batches are the round."""

    def __post_init__(self) -> None:
        self.round_steps = self.round_steps and self.round_steps // self.members
        self._before = self.sampler.usage

    def plans_ahead(self, index: int) -> bool:
        return False

    def for_planner(self, so_far: Progress) -> Allowance:
        return self._allowance(self.rounds * self.members - len(so_far.policies), so_far)

    def start(self, index: int, planned: Planned, so_far: Progress) -> Planned:
        return planned

    def finish(self, index: int, so_far: Progress) -> Progress:
        before, self._before = self._before, self.sampler.usage
        return self._counted(index, so_far, (), before)


def _unread(context: Context) -> Iterator[Dataset]:
    """The steps since the last call, which are decoded only if they are read."""
    pieces, context.experience.unread = context.experience.unread, []
    spaces, horizon = context.spaces, context.experience.ledger.horizon
    parts = small_parts([Piece.join(pieces)] if pieces else [], spaces)
    return (part.dataset(spaces, horizon) for part in parts)
