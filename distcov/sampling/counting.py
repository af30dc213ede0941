"""The occupancy of a number of steps, however long the episodes turn out."""

from functools import partial
from typing import NamedTuple

from distcov.data import Episodes
from distcov.policies import Cover
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.rollout import Averaging, Request, visits_in
from distcov.sampling.sampler import Sampler
from distcov.sampling.spending import Allowance, start_spending
from distcov.seeds import Seed
from distcov.spaces import Actions, Cells

MAX_REQUESTS = 10
"""A vector environment spends steps on episodes that it begins anew, which are not counted."""


class Visits(NamedTuple):
    occupancy: Occupancy
    episodes: int
    steps: int


def count_episodes(
    sampler: Sampler, cover: Cover, episodes: int, seed: Seed, cells: Cells, averaging: Averaging
) -> Visits:
    """`Sampler.occupancy`, with the steps that it took."""
    count = partial(_counted, cells, sampler.spaces.actions, sampler.horizon, averaging)
    return _mean(list(sampler.reduced(cover, episodes, seed, count, range(sampler.horizon))))


def count_steps(
    sampler: Sampler,
    cover: Cover,
    steps: int,
    seed: Seed,
    cells: Cells,
    averaging: Averaging,
    most: float | None = None,
) -> Visits:
    """The visits of exactly `steps` steps, with the last episodes cut short. It takes at most
    `most` steps from the environment."""
    horizon, found = sampler.horizon, list[Visits]()
    count = partial(_counted, cells, sampler.spaces.actions, horizon, averaging)
    stop = sampler.usage.env_steps + min(most or sampler.remaining, sampler.remaining)
    for index in range(MAX_REQUESTS):
        missing = int(min(steps - sum(e.steps for e in found), stop - sampler.usage.env_steps))
        asked, request = Allowance(missing, missing, horizon), Request({}, range(horizon))
        for batches in start_spending(sampler, cover, asked, seed.child(index), request, count):
            found += batches
    return _mean(found or [Visits(Occupancy.empty(sampler.spaces.actions.groups), 0, 0)])


def _counted(
    cells: Cells, actions: Actions, horizon: int, averaging: Averaging, episodes: Episodes
) -> Visits:
    visits = visits_in(episodes, cells, actions, horizon, averaging)
    return Visits(visits, len(episodes), int(episodes.alive.sum()))


def _mean(sums: list[Visits]) -> Visits:
    occupancies, episodes, steps = zip(*sums, strict=True)
    return Visits(Occupancy.total(occupancies) / max(sum(episodes), 1), sum(episodes), sum(steps))
