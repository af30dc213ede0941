"""A policy that acts on the embedding of an image."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.errors import checked_step
from distcov.policies.landmarks import LandmarkPolicy
from distcov.policies.policy import Policy
from distcov.storable import storable


@storable("embedded_policy", since=2)
@dataclass(frozen=True, eq=False, repr=False)
class EmbeddedPolicy(Policy):
    """Shrinks and encodes each observation as its `spaces` say. `inner` acts on the result."""

    inner: Policy
    """In `spaces.embedded`."""

    def distribution(self, rows: Array, step: int) -> Array:
        return self.inner.distribution(self.spaces.observations.embed(rows), step)

    def choose(self, rows: Array, step: int, rng: np.random.Generator) -> Array:
        return self.inner.choose(self.spaces.observations.embed(rows), step, rng)

    def probabilities(self, observations: Any, step: int, action_mask: Any = None) -> Array:
        """With continuous actions and a table, the probabilities of their prototypes."""
        is_table = isinstance(self.inner, LandmarkPolicy)
        if self.spaces.actions.count or action_mask is not None or not is_table:
            return super().probabilities(observations, step, action_mask)
        return self.distribution(self.spaces.observations.rows(observations), checked_step(step))
