"""The model classes that need only counts: every table, and a finite list of MDPs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.errors import InputError
from distcov.exact import FiniteMDP, TransitionTable
from distcov.models.dynamics.counts import Counts, dynamics_vary, start_of, table_shape
from distcov.models.dynamics.model import ModelClass
from distcov.seeds import Seed
from distcov.spaces import Spaces


class Tabular(ModelClass):
    """Empirical transition frequencies. A pair that was never tried ends the episode.

    So the model predicts no unseen transition, and stays as sparse as the data.
    """

    def fit(self, data: Dataset, seed: Seed) -> FiniteMDP:
        layers = data.by_step() if dynamics_vary(data) else [data]
        return FiniteMDP(start_of(data), tuple(map(_frequencies, layers)))


def _frequencies(data: Dataset) -> TransitionTable:
    (states, actions), seen = table_shape(data.spaces), Counts.of(data)
    untried = np.setdiff1d(np.arange(states * actions), seen.pairs)
    return table_of(
        data.spaces,
        pairs=np.concatenate([seen.pairs, untried]),
        outcomes=np.concatenate([seen.outcomes, np.full(len(untried), states)]),
        probabilities=np.concatenate([seen.frequencies, np.ones(len(untried))]),
    )


def table_of(
    spaces: Spaces, pairs: Array, outcomes: Array, probabilities: Array
) -> TransitionTable:
    """A transition table, from outcomes numbered as in `outcomes_of`."""
    states, actions = table_shape(spaces)
    return TransitionTable.of(
        (states, actions), pairs, outcomes % states, probabilities, outcomes == states
    )


@dataclass(frozen=True)
class Candidates(ModelClass):
    """A finite class, as in the paper's theorems. Of equally likely MDPs the first wins."""

    mdps: Sequence[FiniteMDP]

    def check(self, spaces: Spaces) -> None:
        if not (isinstance(self.mdps, Sequence) and self.mdps):
            raise InputError(f"the candidates must be a list of FiniteMDPs, not {self.mdps!r:.60}")
        for index, mdp in enumerate(self.mdps):
            check_mdp(f"candidate {index}", mdp, spaces)

    def fit(self, data: Dataset, seed: Seed) -> FiniteMDP:
        firsts = data.spaces.observations.indices(data.observations[data.steps == 0])
        steps = [Counts.of(part) for part in data.by_step()]
        scores = [_log_likelihood(mdp, firsts, steps) for mdp in self.mdps]
        if max(scores) == -np.inf:
            raise InputError(
                f"none of the {len(scores)} candidate MDPs could have given these episodes: each "
                "rules out a start or a transition that took place."
            )
        return self.mdps[int(np.argmax(scores))]


def _log_likelihood(mdp: FiniteMDP, firsts: Array, steps: Sequence[Counts]) -> float:
    """Leaves out the policies' own probabilities, which are the same under every model."""
    with np.errstate(divide="ignore"):
        total = np.log(mdp.start[firsts]).sum()
        for step, seen in enumerate(steps):
            table = mdp.table(step)
            ending = table.expected(table.ends).ravel()[seen.pairs]
            going_on = table.onward(seen.pairs, seen.outcomes % mdp.states)
            total += seen.counts @ np.log(np.where(seen.outcomes == mdp.states, ending, going_on))
    return float(total)


def check_mdp(what: str, mdp: object, spaces: Spaces) -> None:
    if not isinstance(mdp, FiniteMDP):
        raise InputError(f"{what} is a {type(mdp).__name__}, and must be a FiniteMDP")
    states, actions = table_shape(spaces)
    if (mdp.states, mdp.actions) != (states, actions):
        raise InputError(
            f"{what} has {mdp.states:,} states and {mdp.actions:,} actions, but the environment "
            f"has {states:,} and {actions:,}"
        )
