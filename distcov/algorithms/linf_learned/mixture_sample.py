"""A sample of Σᵢ wᵢ dⁱ with each member's rows kept apart, so that the weights can change."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distcov.arrays import Array
from distcov.storable import storable

MIN_WEIGHT = 0.1
"""Floor on a member's weight, so that it is still sampled and can recover."""
MIN_ROWS = 16
SHARE = 0.1
MIN_EPISODES = 4
"""With fewer episodes than this, none can be spared."""


@storable("mixture_sample")
@dataclass(frozen=True, eq=False)
class MixtureSample:
    samples: tuple[Array, ...]
    """Rows from each member, in random order."""
    masses: Array
    """The total mass of each dⁱ, which is below 1 if its episodes end early."""
    weights: Array
    """Mixture weights, with a mean of about 1."""

    @classmethod
    def empty(cls) -> "MixtureSample":
        return cls((), np.zeros(0), np.zeros(0))

    @property
    def mass(self) -> float:
        return float(self.weights @ self.masses)

    def relative(self, mass: float) -> float:
        """`mass` in units of the members' mean, which steps that no episode takes do not change."""
        return mass / float(self.masses.mean())

    def plus(self, rows: Array, mass: float, rng: np.random.Generator) -> "MixtureSample":
        samples = (*self.samples, rng.permutation(rows))
        return MixtureSample(samples, np.append(self.masses, mass), np.append(self.weights, 1.0))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(count, self.weights * self.masses / self.mass)
        return rng.permutation(np.concatenate(list(map(rng.choice, self.samples, counts))))

    def reweighted(self, reward: Callable[[Array], Array]) -> "MixtureSample":
        """Each weight times its member's return.

        If `reward` is μ / (Σᵢ wᵢ dⁱ + C μ), this is a step of expectation maximisation. It raises
        E_μ[log(Σᵢ wᵢ dⁱ + C μ)], until the members above the least weight all earn the same.
        """
        returns = self.masses * [reward(rows).mean(dtype=np.float64) for rows in self.samples]
        weights = self.weights * np.maximum(returns, 1e-30)
        return replace(self, weights=np.maximum(weights / weights.mean(), MIN_WEIGHT))

    def thinned(self, rows: int) -> "MixtureSample":
        """A subsample of at most about `rows` rows, divided among the members by weight."""
        counts = np.maximum(rows * self.weights / self.weights.sum(), MIN_ROWS).astype(int)
        kept = (sample[:count].copy() for sample, count in zip(self.samples, counts, strict=True))
        return replace(self, samples=tuple(kept))


def held_out_rows(episodes: Array, rng: np.random.Generator) -> Array:
    """A mask that picks all the rows of about `SHARE` of the episodes, given each row's episode.

    Steps of one episode are nearly copies of each other, and so are draws with replacement. A
    split of either would only measure the training loss again.
    """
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
