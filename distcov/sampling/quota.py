"""Batches of a given number of steps, however early their episodes end."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from distcov.data import Episodes
from distcov.policies import Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

ENOUGH = 0.8
"""The fraction of its steps at which a batch is complete. A further request would add little."""
MOST_PADDING = 16
"""A request's arrays are as long as the horizon. They hold at most this many batches of steps."""
MOST_BYTES = 2**30
"""No episodes are added to a batch whose padded observations take more memory than this."""


@dataclass(frozen=True)
class Quota:
    steps: float
    """The steps wanted."""
    horizon: int
    most: float = math.inf
    """The steps that may be taken, even if every episode runs to the horizon."""
    may_cut: bool = False
    """Whether to truncate episodes once `most` leaves no room for a whole one."""

    def start(
        self, sampler: Sampler, policy: Policy, episodes: int, seed: Seed, *, training: bool = False
    ) -> Callable[[], Episodes]:
        """Start up to `episodes` episodes. The result waits for them, and adds what is missing."""
        episodes = max(1, int(min(episodes, self.most / self.horizon)))
        first = sampler.stream(policy, episodes, seed, steps=range(self.horizon), training=training)

        def finish() -> Episodes:
            before = sampler.usage.env_steps
            parts = [part.trimmed() for part in first]
            taken, played = sum(int(part.alive.sum()) for part in parts), episodes
            longest = max(len(part.alive) for part in parts)
            while played * longest * sampler.spaces.observations.row_bytes < MOST_BYTES:
                count, limit = self._next_request(taken, played, sampler.usage.env_steps - before)
                if not count:
                    break
                own = seed.child("more", played)
                for part in sampler.stream(
                    policy, count, own, steps=range(limit), training=training
                ):
                    parts.append(part.trimmed())
                    taken, played = taken + int(part.alive.sum()), played + len(part)
                    longest = max(longest, len(parts[-1].alive))
            return Episodes.join([part.resized(longest) for part in parts])

        return finish

    def _next_request(self, taken: int, played: int, spent: int) -> tuple[int, int]:
        """The episodes to add to `played` that took `taken` steps, and the most steps of each.

        A vector environment's restarts make `spent` more than `taken`.
        """
        room = self.most - spent
        limit = int(min(self.horizon, room)) if self.may_cut else self.horizon
        if taken >= ENOUGH * self.steps or not 0 < limit <= room:
            return 0, 0
        missing = (self.steps - taken) * played / taken
        return max(1, int(min(missing, room / limit, MOST_PADDING * self.steps / limit))), limit


def room_for(steps: int, horizon: int) -> int:
    """The least `Quota.most` that completes a batch of whole episodes, whatever their lengths."""
    return max(steps, math.ceil(ENOUGH * steps) - 1 + horizon)
