"""Collecting any number of episodes as datasets, in bounded memory, and measuring their returns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset, Episodes
from distcov.data.parts import Reward
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

PART_EPISODES = 4096
PART_BYTES = 16 * 2**20
MIN_EPISODES = 10
"""Fewer episodes bear no verdict on a policy."""


def collect(
    sampler: Sampler, player: Cover | Policy, episodes: int, seed: Seed
) -> Iterator[Dataset]:
    """The episodes in parts, with the environment's rewards.

    Each part is shuffled, so the first n episodes are a fair sample of the cover for any n.
    """
    for batch, order in _batches(sampler, player, episodes, seed):
        yield Dataset.of(batch, sampler.spaces, order)


def collect_by_task(
    sampler: Sampler, player: Cover | Policy, episodes: int, seed: Seed, skip: int = 0
) -> Iterator[Dataset]:
    """The episodes of `collect`, unshuffled, as each task arrives, after the first `skip`."""
    for done, count in _requests(sampler, episodes):
        if skip < done + count:
            own, left_out = seed.child(done), max(0, skip - done)
            for batch in sampler.stream(player, count, own, rewards=True, skip=left_out):
                yield Dataset.of(batch, sampler.spaces)


def _batches(
    sampler: Sampler, player: Cover | Policy, episodes: int, seed: Seed
) -> Iterator[tuple[Episodes, Array]]:
    for done, count in _requests(sampler, episodes):
        batch = sampler.collect(player, count, seed.child(done), rewards=True)
        yield batch, seed.child(done, "order").rng().permutation(len(batch))


def _requests(sampler: Sampler, episodes: int) -> list[tuple[int, int]]:
    """For each part, the number of episodes before it and in it."""
    episode_bytes = sampler.horizon * (sampler.spaces.observations.row_bytes + 32)
    size = max(1, min(PART_EPISODES, PART_BYTES // episode_bytes), sampler.source.task_episodes)
    return [(done, min(size, episodes - done)) for done in range(0, episodes, size)]


class Evaluation(NamedTuple):
    """Fresh episodes of a policy."""

    returns: Array
    last: Dataset
    """Each one's last transition, and its reward. Images are left out."""
    succeeded: Array | None
    """What the environment's `info` said at each one's end, if it tells."""

    @classmethod
    def join(cls, parts: Sequence["Evaluation"]) -> "Evaluation":
        returns, lasts, told = zip(*parts, strict=True)
        succeeded = None if any(each is None for each in told) else np.concatenate(told)
        return cls(np.concatenate(returns), Dataset.join(lasts), succeeded)

    @property
    def figures(self) -> dict[str, float]:
        return {
            "mean_return": float(self.returns.mean()),
            "return_standard_error": float(self.returns.std() / max(1, len(self.last) - 1) ** 0.5),
            "ended_share": float(self.last.terminated.mean()),
        }


def evaluate(
    sampler: Sampler,
    player: Cover | Policy,
    episodes: int,
    seed: Seed,
    reward: Reward | None = None,
) -> Evaluation:
    """For `reward`, or the environment's own."""
    parts = []
    for batch, order in _batches(sampler, player, episodes, seed):
        part = Dataset.of(batch, sampler.spaces, order)
        part, first = replace(part, rewards=reward(part)) if reward else part, part.steps == 0
        returns = np.add.reduceat(part.rewards, np.flatnonzero(first))
        last = part[np.roll(first, -1)]
        if sampler.spaces.observations.images:
            nothing = np.zeros((len(last), 0))
            last = replace(last, observations=nothing, next_observations=nothing)
        succeeded = None if batch.succeeded is None else batch.succeeded[order]
        parts.append(Evaluation(returns, last, succeeded))
    return Evaluation.join(parts)
