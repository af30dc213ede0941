"""The validation set of a learned ratio: whole episodes, which no fit ever sees.

Steps of one episode are nearly copies of each other, and so are draws with replacement. A split of
either would only measure the training loss again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distcov.algorithms.linf_learned.mixture_sample import MixtureSample
from distcov.arrays import Array

SHARE = 0.1
MIN_EPISODES = 4
"""With fewer episodes than this, none can be spared."""


def held_out_rows(episodes: Array, rng: np.random.Generator) -> Array:
    """A mask that picks all the rows of about `SHARE` of the episodes, given each row's episode."""
    names = np.unique(episodes)
    count = max(1, round(SHARE * len(names))) if len(names) >= MIN_EPISODES else 0
    return np.isin(episodes, rng.choice(names, count, replace=False))


@dataclass(frozen=True, eq=False)
class HeldOutVisits:
    samples: tuple[Array, ...]
    """The held-out rows of each member of a `MixtureSample`, in random order. Some have none."""

    def plus(self, rows: Array, rng: np.random.Generator) -> "HeldOutVisits":
        return HeldOutVisits((*self.samples, rng.permutation(rows)))

    def thinned(self, visits: MixtureSample, rows: int) -> "HeldOutVisits":
        """A subsample in proportion to `visits.thinned(rows)`."""
        kept = replace(visits, samples=self.samples).thinned(math.ceil(SHARE * rows))
        return HeldOutVisits(kept.samples)

    def mean(self, visits: MixtureSample, function: Callable[[Array], Array]) -> float:
        """The mean of `function` under the mixture of the members that have rows, or else NaN."""
        members = [member for member, rows in enumerate(self.samples) if len(rows)]
        if not members:
            return math.nan
        means = [function(self.samples[member]).mean(dtype=np.float64) for member in members]
        return float(np.average(means, weights=(visits.weights * visits.masses)[members]))
