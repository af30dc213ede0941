"""Collecting any number of episodes in bounded memory."""

from collections.abc import Iterator

import numpy as np

from distcov.data import Dataset
from distcov.planners.planner import Reward
from distcov.policies import Cover, Policy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

PART_EPISODES = 4096
PART_BYTES = 16 * 2**20


def collect(
    sampler: Sampler, player: Cover | Policy, episodes: int, seed: Seed
) -> Iterator[Dataset]:
    """The episodes in parts, with the environment's rewards.

    Each part is shuffled, so the first n episodes are a fair sample of the cover for any n.
    """
    episode_bytes = sampler.horizon * (sampler.spaces.observations.row_bytes + 32)
    size = max(1, min(PART_EPISODES, PART_BYTES // episode_bytes), sampler.source.task_episodes)
    for done in range(0, episodes, size):
        batch = sampler.collect(player, min(size, episodes - done), seed.child(done), rewards=True)
        order = seed.child(done, "order").rng().permutation(len(batch))
        yield Dataset.of(batch, sampler.spaces, order)


def measure_return(
    sampler: Sampler,
    player: Cover | Policy,
    episodes: int,
    seed: Seed,
    reward: Reward | None = None,
) -> dict[str, float]:
    """The mean return of fresh episodes, for `reward` or the environment's own, and the share of
    them that terminate."""
    sums, ended = [], 0
    for part in collect(sampler, player, episodes, seed):
        rewards = reward(part) if reward else part.rewards
        sums.append(np.add.reduceat(rewards, np.flatnonzero(part.steps == 0)))
        ended += int(part.terminated.sum())
    returns = np.concatenate(sums)
    error = returns.std() / np.sqrt(max(1, episodes - 1))
    figures = {"mean_return": float(returns.mean()), "return_standard_error": float(error)}
    return figures | {"ended_share": ended / len(returns)}
