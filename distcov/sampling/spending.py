"""Playing for a number of steps, where episodes may end early."""

import math
from collections.abc import Iterable, Iterator
from itertools import count

from distcov.data import Episodes
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

BATCH_BYTES = 256 * 2**20


def spend(
    sampler: Sampler, player: Cover | Policy, steps: float, seed: Seed, *, joined: bool = True
) -> Iterator[Episodes]:
    """Batches of episodes, until they come to about `steps` steps, and never past the budget.

    If `steps` is all that the budget has left, it is spent exactly: the last episode is cut short.
    Unless `joined`, each task is a batch, which saves a copy.
    """
    exactly, steps = steps >= sampler.remaining, min(steps, sampler.remaining)
    most = max(1, BATCH_BYTES // (sampler.horizon * sampler.spaces.observations.row_bytes))
    taken = episodes = 0
    for batch in count():
        longest = int(min(sampler.horizon, sampler.remaining))
        length = taken / episodes if episodes else longest
        if not longest or (taken and not exactly and steps - taken < length / 2):
            return
        wanted = min(max(1, round((steps - taken) / length)), most)
        if math.isfinite(sampler.remaining):
            wanted = min(wanted, int(sampler.remaining) // longest)
        request, within = (player, wanted, seed.child(batch)), range(longest)
        episodes += wanted
        batches: Iterable[Episodes] = (
            [sampler.collect(*request, steps=within)]
            if joined
            else sampler.stream(*request, steps=within)
        )
        for played in batches:
            taken += int(played.alive.sum())
            yield played
