"""How many episodes have met each value of each coordinate. See docs/guides/levels.md.

Observations of new levels never repeat, but a key in the hand or an open door does.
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

MOST_HELD, HELD_VALUES = 4, 12
"""How many coordinates are paired with all others, and how many of their values are told apart."""
HELD_FACTOR = 3
"""The `persistence` from which a coordinate is held."""
MOST_PERSISTENCE = 10
PRIOR = 5
"""Added to the divisor of a ratio of counts, so that a few events do not decide."""
MOST_FLAGS = 2048
"""Atoms that get an input of their own. A network sees the later ones only in the features."""
Part = TypeVar("Part")


class Novelty(NamedTuple, Generic[Part]):
    """What each transition's next observation is its episode's first to meet."""

    atom: Part
    """The highest `worth` of such an atom, or 0."""
    pair: Part
    """Likewise for the pairs of a held coordinate's value and an atom."""
    observation: Part
    """Whether the whole observation is."""
    ending: Part
    """At a terminal state: the share of episodes that did not end, times the share that did not
    end for this reason. Elsewhere 0."""


@storable("marginal_counts")
@dataclass(frozen=True, eq=False)
class MarginalCounts(Representation):
    """Counts of episodes, since a level's thousandth view of a wall says nothing new."""

    inputs: ValueInputs
    atoms: Array
    """Those met so far, in that order. Arrays of atoms follow it."""
    met: Array
    """(1 + held × HELD_VALUES, atoms): the episodes that met each atom. After the first row, those
    that met it while a held coordinate had a given value."""
    held: tuple[int, ...]
    """The coordinates that keep their value for long, as an inventory does."""
    since: tuple[int, ...]
    """The episodes before each was first paired."""
    visits: Array
    """(atoms,): steps."""
    changes: Array
    """(coordinates,): the steps that changed it."""
    endings: Array
    """(atoms,): the episodes that terminated straight from it."""
    episodes: int = 0
    ended: int = 0
    longest: int = 1
    unended_steps: int = 0
    """Those of the episodes that did not terminate."""

    @classmethod
    def of(cls, context: Context, seed: Seed) -> "MarginalCounts":
        return cls.of_data(context.spaces, context.experience.datasets)

    @classmethod
    def of_data(cls, spaces: Spaces, parts: Callable[[], Iterable[Dataset]]) -> "MarginalCounts":
        return cls.empty(ValueInputs.standardised(spaces, parts())).plus(parts())

    @classmethod
    def empty(cls, inputs: ValueInputs) -> "MarginalCounts":
        none, changes = np.zeros(0, np.int32), np.zeros(inputs.values.size)
        return cls(inputs, none, none[None], (), (), np.zeros(0), changes, none)

    def plus(self, parts: Iterable[Dataset], context: Context | None = None) -> "MarginalCounts":
        for part in parts:
            rows, first = part.frames()
            self = self.plus_frames(self.inputs.values(rows), first, part.terminated)
        return self

    def novelty(self, data: Dataset, formula: Callable[[Array], Array]) -> Novelty[Array]:
        """For whole episodes. `formula` takes the share of the counted episodes that met each."""
        rows, first = data.frames()
        values = self.inputs.values(rows)
        known, atoms = self.numbered(values)
        best = known.meetings(atoms, first.cumsum(), known.worth(formula))[0][~first]
        keys = self.inputs.values.keys(values) + first.cumsum()
        is_new = np.zeros(len(keys), bool)
        is_new[np.unique(keys, return_index=True)[1]] = True
        ending = np.zeros(len(data))
        ending[data.terminated] = known.ending_rarity(atoms[_before(first, data.terminated)])
        return Novelty(best[:, 0], best[:, 1:].max(axis=1, initial=0), is_new[~first], ending)

    @property
    def figures(self) -> dict[str, int]:
        return {"values_in_data": len(self.atoms), "endings_in_data": self.ended}

    @property
    def rates(self) -> Array:
        """`met`, as a share of the episodes that it has counted."""
        counted = self.episodes - np.repeat([0, *self.since], [1, *[HELD_VALUES] * len(self.held)])
        return self.met / np.maximum(counted, 1).astype(np.float32)[:, None]

    @property
    def persistence(self) -> Array:
        """(coordinates,): how long each keeps a value, where the median one that changes has 1."""
        size, changed = len(self.changes), self.changes > 0
        if not changed.any():
            return np.zeros(size)
        steps = self.visits.sum() / size
        # The steps between changes, over those if each step drew its value from the marginal.
        spread = 1 - np.bincount(self.atoms // WIDTH, np.square(self.visits / steps), size)
        keeps = steps * spread / (self.changes + PRIOR) * changed
        return keeps / np.median(keeps[changed])

    def worth(self, formula: Callable[[Array], Array]) -> Array:
        """The `formula` of `rates`. An atom is paid once, so it is paid for as long as it lasts."""
        worth = formula(self.rates)
        worth[0] *= self.persistence.clip(1, MOST_PERSISTENCE)[self.atoms // WIDTH]
        return worth

    def numbered(self, values: Array) -> tuple["MarginalCounts", Array]:
        """With any new atoms listed, and the place in `atoms` of each value."""
        atoms = values + self.inputs.values.offsets
        places = self._places.take(atoms)
        if places.min() >= 0:
            return self, places
        new = np.unique(atoms[places < 0])
        flagged = np.append(self.inputs.atoms, new[~self.inputs.values.in_features[new]])
        known = replace(
            self,
            inputs=replace(self.inputs, atoms=flagged[:MOST_FLAGS]),
            atoms=np.append(self.atoms, new),
            met=np.pad(self.met, ((0, 0), (0, len(new)))),
            visits=np.pad(self.visits, (0, len(new))),
            endings=np.pad(self.endings, (0, len(new))),
        )
        return known, known._places.take(atoms)

    def meetings(
        self, atoms: Array, episodes: Array, worth: Array, last_met: Array | None = None
    ) -> tuple[Array, Array]:
        """The highest `worth` that is new at each row, (n, 1 + held), and the counts to add.

        `episodes` numbers each row's, from 1. `last_met` is updated: it has the number of the
        episode that last met each entry.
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
        """`Novelty.ending`, from the (n, coordinates) atoms that each episode ended from.

        An ending's reason is the atom that has most often been followed by one. An episode that
        was cut short might have ended later, so it counts as its part of the longest.
        """
        telling = (self.endings / (self.visits + PRIOR))[atoms].argmax(axis=1)
        alike = self.endings[atoms[np.arange(len(atoms)), telling]]
        episodes = max(self.ended + self.unended_steps / self.longest, 1)
        return (1 - self.ended / episodes) * (1 - alike / episodes)

    def plus_frames(self, values: Array, first: Array, terminated: Array) -> "MarginalCounts":
        """`plus`, from the values of `Dataset.frames`."""
        known, atoms = self.numbered(values)
        size, last = len(known.atoms), atoms[_before(first, terminated)]
        known = replace(
            known,
            visits=known.visits + np.bincount(atoms.ravel(), minlength=size),
            changes=known.changes + (values[1:] != values[:-1])[~first[1:]].sum(axis=0),
            endings=known.endings + np.bincount(last.ravel(), minlength=size),
        )._holding()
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

    def _holding(self) -> "MarginalCounts":
        """With the held coordinates chosen anew. One that stays keeps its counts."""
        keeps = self.persistence
        longest = np.argsort(-keeps, kind="stable")[:MOST_HELD]
        held = [int(each) for each in longest if keeps[each] > HELD_FACTOR]
        blocks = self.met[1:].reshape(-1, HELD_VALUES, len(self.atoms))
        before = dict(zip(self.held, zip(blocks, self.since, strict=True), strict=True))
        fresh = np.zeros(blocks.shape[1:], self.met.dtype), self.episodes
        kept = [before.get(each, fresh) for each in held]
        met = np.concatenate([self.met[:1], *(block for block, _ in kept)])
        return replace(self, met=met, held=tuple(held), since=tuple(since for _, since in kept))

    @cached_property
    def _places(self) -> Array:
        places = np.full(len(self.changes) * WIDTH, -1, np.int32)
        places[self.atoms] = np.arange(len(self.atoms))
        return places

    @cached_property
    def _ranks(self) -> Array:
        """(atoms,): for those of a held coordinate, which of its values each is."""
        ranks = np.zeros(len(self.atoms), np.int32)
        for coordinate in self.held:
            own = self.atoms // WIDTH == coordinate
            ranks[own] = np.arange(own.sum()).clip(max=HELD_VALUES - 1)
        return ranks


def _before(first: Array, transitions: Array) -> Array:
    """The frames that the marked `transitions` start from."""
    return np.flatnonzero(~first)[transitions] - 1


WEIGHTS = Novelty[float](atom=0.7, pair=0.35, observation=0.02, ending=10.0)
"""An ending forgoes all later novelty, so a rare one must outweigh the rest of an episode."""
