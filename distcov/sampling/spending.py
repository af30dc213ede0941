"""Playing for a number of steps, where episodes may end early."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import count

from distcov.data import Episodes
from distcov.policies import Cover, EmbeddedPolicy, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

BATCH_BYTES = 256 * 2**20


def spend(
    sampler: Sampler, player: Cover | Policy, steps: float, seed: Seed, *, kept: bool = True
) -> Iterator[Episodes]:
    """Batches of episodes, until they come to about `steps` steps, and never past the budget.

    If `steps` is all that the budget has left, it is spent exactly: the last episode is cut short.
    The episodes of an `EmbeddedPolicy` come in its embedding, so their images need not travel.
    Unless they are `kept`, the batches hold no steps.
    """
    embedding, row_bytes = None, sampler.spaces.observations.row_bytes
    if isinstance(player, EmbeddedPolicy):
        embedding, player = player.spaces.observations, player.inner
        row_bytes = embedding.embedded.row_bytes
    exactly, steps = steps >= sampler.remaining, min(steps, sampler.remaining)
    most = max(1, BATCH_BYTES // (sampler.horizon * row_bytes))
    taken = episodes = 0
    for batch in count():
        longest = int(min(sampler.horizon, sampler.remaining))
        length = taken / episodes if episodes else longest
        if not longest or (taken and not exactly and steps - taken < length / 2):
            return
        wanted = min(max(1, round((steps - taken) / length)), most)
        if math.isfinite(sampler.remaining):
            wanted = min(wanted, int(sampler.remaining) // longest)
        own, span = seed.child(batch), range(0 if kept else longest, longest)
        before = sampler.usage.env_steps
        played = Episodes.join(
            list(sampler.stream(player, wanted, own, steps=span, embedding=embedding))
        )
        taken, episodes = taken + sampler.usage.env_steps - before, episodes + wanted
        yield played


def play(sampler: Sampler, player: Cover | Policy, steps: float, seed: Seed) -> None:
    """`spend`, for the experience alone."""
    deque(spend(sampler, player, steps, seed, kept=False), maxlen=0)
