"""A policy that acts on the embedding of an image."""

from dataclasses import dataclass

from distcov.arrays import Array
from distcov.policies.composite import WrappedPolicy
from distcov.storable import storable


@storable("embedded_policy")
@dataclass(frozen=True, eq=False, repr=False)
class EmbeddedPolicy(WrappedPolicy):
    """Shrinks and encodes each observation as its `spaces` say.

    `inner` acts on the result, in `spaces.embedded`.
    """

    def _inner_rows(self, rows: Array) -> Array:
        return self.spaces.observations.embed(rows)

    @property
    def _has_prototypes(self) -> bool:
        return self.inner._has_prototypes
