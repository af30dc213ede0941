"""The covers of the earlier steps, together with the episodes that their members have played."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes, Transitions
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Spaces

MIN_EPISODES = 100
"""Minimum episodes for each member, however many share the budget of its step."""


def default_episodes(spaces: Spaces) -> int:
    """Episodes for one step. Each action must be tried a few times in each state that matters."""
    return 160 * max(10, spaces.actions.groups)


class Reached(NamedTuple):
    rows: Array
    """The observations at a step, of the episodes that got there."""
    episodes: int
    """Episodes started, including those that ended earlier."""


@dataclass
class RecordedCovers(Sequence[Cover]):
    """Covers with their episodes, as a goal's `roll_ins`, so that a planner can reuse the data.

    A member of the cover for step h is recorded at steps h − 1 and h. So one episode shows its
    last choice, where that leads, and a uniform action from there, which is the next step's data.
    """

    covers: Sequence[Cover]
    sampler: Sampler
    seed: Seed
    episodes: int
    """The episodes for each step, shared among the members of its cover."""
    depth: int | None = None
    """The most steps that a planner may change."""
    patience: int = 3
    """Backups in a row that gain nothing, after which a planner goes no further back."""
    batches: tuple[Episodes, ...] = ()
    """Each batch comes from one member of one cover."""

    def __len__(self) -> int:
        return len(self.covers)

    def __getitem__(self, step: Any) -> Any:
        return self.covers[step]

    def play(self, step: int, policies: Sequence[Policy], share: float) -> None:
        """Ensure that each of these members of `step` has played its `share` of `episodes`."""
        wanted = max(math.ceil(self.episodes * share), min(MIN_EPISODES, self.episodes))
        steps = range(max(0, step - 1), step + 1)
        streams = {  # all are started before the first is read, so that the actors share them
            member: self.sampler.stream(
                policy, wanted - played, self.seed.child(step, member, played), steps=steps
            )
            for member, policy in enumerate(policies)
            if (played := sum(map(len, self._of(step, member)))) < wanted
        }
        for member, stream in streams.items():
            batch = Episodes.join(list(stream))
            self.batches += (replace(batch, members=np.full(len(batch), member)),)

    def require(self, step: int, budgets: int = 1) -> None:
        """Ensure that the cover for `step` has played `budgets` × `episodes` episodes."""
        cover = self.covers[step]
        self.play(step, cover.policies, budgets / cover.members)

    def reached(self, step: int, member: int, *, final: bool = False) -> Reached:
        """With `final`, also the last observations of episodes that ended on the way in."""
        batches, taken = self._of(step, member), 0 if final else -1
        rows = np.concatenate([batch.observations[-2, batch.alive[taken]] for batch in batches])
        return Reached(rows, sum(map(len, batches)))

    def transitions(self, step: int) -> tuple[Transitions, Array]:
        """The transitions recorded at `step`, and whether each one's episode went on."""
        batches = [b for b in self.batches if b.first_step <= step <= b.last_step]
        parts, flags = zip(*(batch.transitions_at(step) for batch in batches), strict=True)
        return Transitions.join(parts), np.concatenate(flags)

    def since(self, step: int) -> tuple[Episodes, ...]:
        """The batches of the covers for `step` and later."""
        return tuple(batch for batch in self.batches if batch.last_step >= step)

    def _of(self, step: int, member: int) -> list[Episodes]:
        return [b for b in self.batches if (b.last_step, b.members[0]) == (step, member)]
