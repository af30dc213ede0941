"""Playing for a number of steps, where episodes may end early."""

import math
from collections.abc import Iterator
from itertools import count

from distcov.data import Episodes
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

BATCH_BYTES = 256 * 2**20


def spend(sampler: Sampler, player: Cover | Policy, steps: float, seed: Seed) -> Iterator[Episodes]:
    """Batches of episodes, until they come to about `steps` steps, and never past the budget.

    If `steps` is all that the budget has left, it is spent exactly: the last episode is cut short.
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
        played = sampler.collect(player, wanted, seed.child(batch), steps=range(longest))
        taken, episodes = taken + int(played.alive.sum()), episodes + wanted
        yield played
