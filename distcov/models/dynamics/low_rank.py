"""Low-rank MDPs, P(x′ | x, a) = ⟨φ(x, a), μ(x′)⟩, fitted with torch."""

from dataclasses import dataclass

import numpy as np

from distcov.data import Dataset
from distcov.errors import InputError
from distcov.exact import FiniteMDP, TransitionTable
from distcov.models.dynamics.counts import (
    dynamics_vary,
    outcomes_of,
    pairs_of,
    start_of,
    table_shape,
)
from distcov.models.dynamics.model import ModelClass
from distcov.models.dynamics.tabular import table_of
from distcov.seeds import Seed
from distcov.spaces import Spaces

MAX_ENTRIES = 10**6
"""The fitted table is dense, and planning reads all of it for every member and step."""


@dataclass(frozen=True)
class LowRank(ModelClass):
    """φ(x, a) is a distribution over `rank` factors, and each factor is one over outcomes.

    So every parameter gives an MDP. A pair that was never tried mixes the factors about evenly.
    """

    rank: int = 8
    steps: int = 2000

    def check(self, spaces: Spaces) -> None:
        states, actions = table_shape(spaces)
        if states * actions * states > MAX_ENTRIES:
            raise InputError(
                f"the low_rank model of {states:,} states and {actions:,} actions would have "
                f"{states * actions * states:,} transitions, and the limit is {MAX_ENTRIES:,}. "
                "The tabular model is sparse."
            )

    def fit(self, data: Dataset, seed: Seed) -> FiniteMDP:
        layers = data.by_step() if dynamics_vary(data) else [data]
        tables = (self._table(layer, seed.child(step)) for step, layer in enumerate(layers))
        return FiniteMDP(start_of(data), tuple(tables))

    def _table(self, data: Dataset, seed: Seed) -> TransitionTable:
        import torch

        from distcov.networks.torch_form import to_array, to_tensor
        from distcov.networks.training import Schedule, fit

        (states, actions), rng = table_shape(data.spaces), seed.rng()
        shapes = (states * actions, self.rank), (self.rank, states + 1)
        logits = torch.nn.ParameterList(
            to_tensor(rng.normal(0, 0.1, shape).astype(np.float32)) for shape in shapes
        )

        def loss(pairs: torch.Tensor, outcomes: torch.Tensor) -> torch.Tensor:
            features, factors = (each.log_softmax(dim=1) for each in logits)
            joint = features.index_select(0, pairs) + factors.T.index_select(0, outcomes)
            return -joint.logsumexp(dim=1).mean()

        if len(data):
            schedule = Schedule(0.05, steps=self.steps, check_every=25, held_out=0.1)
            fit(logits, loss, [pairs_of(data), outcomes_of(data)], schedule, seed.child("fit"))
        features, factors = (to_array(each.double().softmax(dim=1)) for each in logits)
        pairs, outcomes = np.indices((states * actions, states + 1)).reshape(2, -1)
        return table_of(data.spaces, pairs, outcomes, (features @ factors).ravel())
