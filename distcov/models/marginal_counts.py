"""How many episodes have met each value of each coordinate. See docs/guides/levels.md.

Observations of new levels never repeat, but a key in the hand or an open door does. An *atom* is
one coordinate holding one value. A *held* coordinate keeps its value for long, as an inventory
does, and its values are also counted in pairs with every atom.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.representation import Context, Representation
from distcov.policies.recall import ValueInputs
from distcov.seeds import Seed
from distcov.spaces import Spaces
from distcov.spaces.values import WIDTH
from distcov.storable import storable

MAX_HELD, HELD_VALUES = 4, 12
"""The most held coordinates, and how many values of each are told apart."""
MIN_HELD_PERSISTENCE = 3
"""A coordinate is held if its `persistence` is above this."""
MAX_PERSISTENCE = 10
PRIOR_COUNT = 5
"""Added to the divisor of a ratio of counts, so that a few events do not decide."""
MAX_FLAGS = 2048
"""Atoms that get an input of their own. A network sees the later ones only in the features."""
Part = TypeVar("Part")


class NoveltyTerms(NamedTuple, Generic[Part]):
    """The terms of the reward, from what a transition's next observation adds to its episode."""

    atom: Part
    """The highest `worth` of an atom that is new in the episode, or 0."""
    pair: Part
    """The highest `worth` of a (held value, atom) pair that is new in the episode, or 0."""
    observation: Part
    """Whether the whole observation is new in the episode."""
    ending: Part
    """At a terminal state, (1 − P(an episode ends)) (1 − P(it ends for this reason)). Else 0."""


@storable("marginal_counts")
@dataclass(frozen=True, eq=False)
class MarginalCounts(Representation):
    """It counts episodes and not steps, since a repeated view within one level adds nothing."""

    inputs: ValueInputs
    atoms: Array
    """The atoms met so far, in order of discovery. Arrays over atoms have this order."""
    met: Array
    """(1 + held × HELD_VALUES, atoms): the episodes that met each atom. After the first row, those
    that met it while a held coordinate had a given value."""
    held: tuple[int, ...]
    """The held coordinates."""
    since: tuple[int, ...]
    """For each held coordinate, the number of episodes before its pairs were first counted."""
    visits: Array
    """(atoms,): the observations that had each atom."""
    changes: Array
    """(coordinates,): the steps that changed each coordinate."""
    endings: Array
    """(atoms,): the episodes whose terminal step began at an observation with each atom."""
    episodes: int = 0
    ended: int = 0
    longest: int = 1
    unended_steps: int = 0
    """The total length of the episodes that did not terminate."""

    @classmethod
    def of(cls, context: Context, seed: Seed) -> "MarginalCounts":
        return cls.of_data(context.spaces, context.experience.datasets)

    @classmethod
    def of_data(cls, spaces: Spaces, parts: Callable[[], Iterable[Dataset]]) -> "MarginalCounts":
        inputs = ValueInputs.standardised(spaces, (part.observations for part in parts()))
        return cls.empty(inputs).plus(parts())

    @classmethod
    def empty(cls, inputs: ValueInputs) -> "MarginalCounts":
        none, changes = np.zeros(0, np.int32), np.zeros(inputs.values.size)
        return cls(inputs, none, none[None], (), (), np.zeros(0), changes, none)

    def plus(self, parts: Iterable[Dataset], context: Context | None = None) -> "MarginalCounts":
        for part in parts:
            rows, first = part.frames()
            self = self.plus_frames(self.inputs.values(rows), first, part.terminated)
        return self

    def novelty(self, data: Dataset, formula: Callable[[Array], Array]) -> NoveltyTerms[Array]:
        """The terms for each transition of whole episodes. `formula` maps `rates` to rewards."""
        rows, first = data.frames()
        values = self.inputs.values(rows)
        known, atoms = self.numbered(values)
        best = known.meetings(atoms, first.cumsum(), known.worth(formula))[0][~first]
        keys = self.inputs.values.keys(values) + first.cumsum()
        is_new = np.zeros(len(keys), bool)
        is_new[np.unique(keys, return_index=True)[1]] = True
        ending = np.zeros(len(data))
        ending[data.terminated] = known.ending_rarity(atoms[_source_frames(first, data.terminated)])
        return NoveltyTerms(best[:, 0], best[:, 1:].max(axis=1, initial=0), is_new[~first], ending)

    @property
    def figures(self) -> dict[str, int]:
        return {"values_in_data": len(self.atoms), "endings_in_data": self.ended}

    @property
    def rates(self) -> Array:
        """`met`, as a share of the episodes that each row has counted."""
        counted = self.episodes - np.repeat([0, *self.since], [1, *[HELD_VALUES] * len(self.held)])
        return self.met / np.maximum(counted, 1).astype(np.float32)[:, None]

    @property
    def persistence(self) -> Array:
        """(coordinates,): expected changes / observed changes, relative to the median coordinate.

        The expected changes are steps × (1 − Σ p²), as if each step drew its value from the
        marginal p. A coordinate that never changed has 0.
        """
        size, changed = len(self.changes), self.changes > 0
        if not changed.any():
            return np.zeros(size)
        steps = self.visits.sum() / size
        spread = 1 - np.bincount(self.atoms // WIDTH, np.square(self.visits / steps), size)
        durations = steps * spread / (self.changes + PRIOR_COUNT) * changed
        return durations / np.median(durations[changed])

    def worth(self, formula: Callable[[Array], Array]) -> Array:
        """`formula(rates)`, times persistence for atoms, which pay once however long they last."""
        worth = formula(self.rates)
        worth[0] *= self.persistence.clip(1, MAX_PERSISTENCE)[self.atoms // WIDTH]
        return worth

    def numbered(self, values: Array) -> tuple["MarginalCounts", Array]:
        """The counts with any new atoms added, and the index in `atoms` of each value."""
        atoms = values + self.inputs.values.offsets
        places = self._atom_indices.take(atoms)
        if places.min() >= 0:
            return self, places
        new = np.unique(atoms[places < 0])
        flagged = np.append(self.inputs.atoms, new[~self.inputs.values.in_features[new]])
        known = replace(
            self,
            inputs=replace(self.inputs, atoms=flagged[:MAX_FLAGS]),
            atoms=np.append(self.atoms, new),
            met=np.pad(self.met, ((0, 0), (0, len(new)))),
            visits=np.pad(self.visits, (0, len(new))),
            endings=np.pad(self.endings, (0, len(new))),
        )
        return known, known._atom_indices.take(atoms)

    def meetings(
        self, atoms: Array, episodes: Array, worth: Array, last_met: Array | None = None
    ) -> tuple[Array, Array]:
        """The highest `worth` that is new at each row, (n, 1 + held), and the counts to add.

        `episodes` gives each row's episode, from 1. `last_met`, which is updated in place, holds
        the episode that last met each entry.
        """
        from distcov.models.first_meetings import first_meetings  # Numba is slow to load

        contexts = np.zeros((len(atoms), 1 + len(self.held)), np.int32)
        starts = 1 + HELD_VALUES * np.arange(len(self.held))
        contexts[:, 1:] = starts + self._ranks[atoms[:, list(self.held)]]
        best, tally = np.zeros(contexts.shape, np.float32), np.zeros_like(self.met)
        last_met = np.zeros_like(self.met) if last_met is None else last_met
        first_meetings(atoms, contexts, episodes, worth, last_met, tally, best)
        return best, tally

    def ending_rarity(self, atoms: Array) -> Array:
        """`NoveltyTerms.ending`, from the (n, coordinates) atoms before each terminal step.

        An ending's reason is its atom with the highest rate of endings per visit. A truncated
        episode might have ended later, so it counts as length / longest length of an episode.
        """
        telling = (self.endings / (self.visits + PRIOR_COUNT))[atoms].argmax(axis=1)
        alike = self.endings[atoms[np.arange(len(atoms)), telling]]
        episodes = max(self.ended + self.unended_steps / self.longest, 1)
        return (1 - self.ended / episodes) * (1 - alike / episodes)

    def plus_frames(self, values: Array, first: Array, terminated: Array) -> "MarginalCounts":
        """`plus`, from the values of `Dataset.frames`."""
        known, atoms = self.numbered(values)
        size, last = len(known.atoms), atoms[_source_frames(first, terminated)]
        known = replace(
            known,
            visits=known.visits + np.bincount(atoms.ravel(), minlength=size),
            changes=known.changes + (values[1:] != values[:-1])[~first[1:]].sum(axis=0),
            endings=known.endings + np.bincount(last.ravel(), minlength=size),
        )._with_held_chosen()
        _, tally = known.meetings(atoms, first.cumsum(), np.zeros(known.met.shape, np.float32))
        lengths = np.diff(np.flatnonzero(first), append=len(first)) - 1
        return replace(
            known,
            met=known.met + tally,
            episodes=known.episodes + len(lengths),
            ended=known.ended + len(last),
            longest=max(known.longest, int(lengths.max())),
            unended_steps=known.unended_steps + int(lengths @ ~terminated[lengths.cumsum() - 1]),
        )

    def _with_held_chosen(self) -> "MarginalCounts":
        """Choose the held coordinates anew. One that stays held keeps its counts."""
        durations = self.persistence
        longest = np.argsort(-durations, kind="stable")[:MAX_HELD]
        held = [int(each) for each in longest if durations[each] > MIN_HELD_PERSISTENCE]
        blocks = self.met[1:].reshape(-1, HELD_VALUES, len(self.atoms))
        before = dict(zip(self.held, zip(blocks, self.since, strict=True), strict=True))
        fresh = np.zeros(blocks.shape[1:], self.met.dtype), self.episodes
        kept = [before.get(each, fresh) for each in held]
        met = np.concatenate([self.met[:1], *(block for block, _ in kept)])
        return replace(self, met=met, held=tuple(held), since=tuple(since for _, since in kept))

    @cached_property
    def _atom_indices(self) -> Array:
        places = np.full(len(self.changes) * WIDTH, -1, np.int32)
        places[self.atoms] = np.arange(len(self.atoms))
        return places

    @cached_property
    def _ranks(self) -> Array:
        """(atoms,): for an atom of a held coordinate, its index among that coordinate's values."""
        ranks = np.zeros(len(self.atoms), np.int32)
        for coordinate in self.held:
            own = self.atoms // WIDTH == coordinate
            ranks[own] = np.arange(own.sum()).clip(max=HELD_VALUES - 1)
        return ranks


def _source_frames(first: Array, transitions: Array) -> Array:
    """The frames that the marked `transitions` start from."""
    return np.flatnonzero(~first)[transitions] - 1


WEIGHTS = NoveltyTerms[float](atom=0.7, pair=0.35, observation=0.02, ending=10.0)
"""An ending forgoes all later novelty, so a rare one must outweigh the rest of an episode."""
