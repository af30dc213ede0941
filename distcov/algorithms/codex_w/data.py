"""The two datasets of Algorithm 5, for the transition into `step`: drawn as written, or reused.

A final observation counts as an x′ like any other, which keeps each dⁱ a mixture of rows of P.
The planners pay nothing for it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distcov.algorithms.codex_w.weights import Datasets
from distcov.data import Transitions
from distcov.planners.replay import RecordedCovers
from distcov.policies import Cover, Policy, splice
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed


def roll_in_mixture(previous: Cover, policies: Sequence[Policy], step: int) -> Cover:
    """q: half the previous step's cover, and half the policies so far, uniform from that step."""
    return Cover.mix([previous, Cover.uniform([splice(each, step - 1) for each in policies])])


def fresh_datasets(
    sampler: Sampler,
    previous: Cover,
    policies: Sequence[Policy],
    step: int,
    episodes: int,
    seed: Seed,
) -> Datasets:
    """Lines 3 to 9 of Algorithm 5, with n = `episodes`. It takes (2t − 1) n episodes."""
    mixture, steps = roll_in_mixture(previous, policies, step), range(step - 1, step)

    real = sampler.collect(mixture, episodes, seed.child("shared"), steps=steps).transitions()
    first, second, arrived = [real], [real], [np.ones(len(real), bool)]
    for index, policy in enumerate(policies):
        real = sampler.collect(mixture, episodes, seed.child(index, "q"), steps=steps).transitions()
        own = sampler.collect(policy, episodes, seed.child(index, "own"), steps=steps)
        first.append(real)
        second.append(replace(real, next_observations=own.observations[1, : len(real)]))
        arrived.append(own.alive[0, : len(real)])

    present = np.concatenate(arrived)
    masses = present * (len(policies) + 1) / max(len(present), 1)
    return Datasets(Transitions.join(first), Transitions.join(second), masses)


def reused_datasets(
    replay: RecordedCovers, members: int, step: int, pairings: int, seed: Seed
) -> Datasets:
    """D₁ and D₂ from the episodes that the covers have already played.

    The true weight does not depend on how (x, a) is drawn, so D₁ is every stored transition.
    """
    real, _ = replay.transitions(step - 1)
    reached = [replay.reached(step, member, final=True) for member in range(members)]
    arrivals = np.concatenate([each.rows for each in reached])
    rows = len(real)
    blocks, masses = [real], [np.full(rows, 1 / max(rows, 1))]
    if len(arrivals):
        visits = sum(len(each.rows) / each.episodes for each in reached)
        picked = seed.rng().permutation(pairings * rows) % len(arrivals)
        blocks += [replace(real, next_observations=arrivals[k]) for k in np.split(picked, pairings)]
        masses.append(np.full(len(picked), visits / len(picked)))
    return Datasets(real, Transitions.join(blocks), np.concatenate(masses))
