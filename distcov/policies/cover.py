"""Policy covers: one mixture for the whole episode, or one for each step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.policies.policy import Policy
from distcov.storable import storable


@storable("cover")
@dataclass(frozen=True, eq=False)
class Cover:
    """A mixture of policies: draw one member, then follow it for a whole episode."""

    weights: Array
    policies: tuple[Policy, ...]

    def __post_init__(self) -> None:
        if self.weights.shape != (len(self.policies),):
            raise ValueError(f"{len(self.policies)} policies have {self.weights.size} weights")
        if not (np.all(self.weights >= 0) and abs(self.weights.sum() - 1) < 1e-8):
            raise ValueError("a cover's weights must be non-negative and sum to 1")

    @classmethod
    def uniform(cls, policies: Sequence[Policy]) -> "Cover":
        return cls(np.full(len(policies), 1 / len(policies)), tuple(policies))

    @classmethod
    def mix(cls, covers: Sequence["Cover"], shares: Sequence[float] | None = None) -> "Cover":
        """Draw one of `covers` in proportion to `shares` (by default equally), then its member."""
        shares = [1.0] * len(covers) if shares is None else shares
        weights = np.concatenate([s * c.weights for s, c in zip(shares, covers, strict=True)])
        return cls(weights / weights.sum(), tuple(p for cover in covers for p in cover.policies))

    @property
    def members(self) -> int:
        return len(self.policies)

    def merged(self) -> "Cover":
        """The same mixture, with duplicates merged and zero-weight members dropped."""
        weights: dict[Policy, float] = {}
        for weight, policy in zip(self.weights, self.policies, strict=True):
            if weight:
                weights[policy] = weights.get(policy, 0) + weight
        return Cover(np.array(list(weights.values())), tuple(weights))

    def sample(self, rng: np.random.Generator) -> Policy:
        """Draw a member. One with memory is copied, so that two results share none."""
        return self.policies[rng.choice(self.members, p=self.weights)].unshared()

    def at(self, step: int | None) -> "Cover":
        """A stationary cover serves every step."""
        return self


@storable("step_covers")
@dataclass(frozen=True, eq=False)
class StepCovers:
    """A per-step cover: `steps[h]` is the mixture built for step h."""

    steps: tuple[Cover, ...]

    @property
    def members(self) -> int:
        return sum(cover.members for cover in self.steps)

    def at(self, step: int | None) -> Cover:
        """The mixture for `step`. With none, the uniform mixture over all steps."""
        return Cover.mix(self.steps) if step is None else self.steps[step]
