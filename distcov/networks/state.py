"""A network in training, as arrays. It is saved and loaded without torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.networks.mlp import Mlp
from distcov.storable import storable

AdamState: TypeAlias = tuple[dict[str, Array], ...]
"""The step count and both moments of each parameter. Empty before the first step."""


@storable("training_state")
@dataclass(frozen=True, eq=False)
class TrainingState:
    """All that a `Trainer` needs to go on."""

    network: Mlp
    target: Mlp
    """A moving average of `network`."""
    adam: AdamState = ()

    @classmethod
    def random(cls, sizes: Sequence[int], rng: np.random.Generator) -> "TrainingState":
        """With small outputs, and layer normalisation, which bounds values far from the data."""
        network = Mlp.random(sizes, rng, "norm_relu").rescaled(0.1, 0.0)
        return cls(network, network)
