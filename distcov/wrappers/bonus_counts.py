"""The counts behind `Bonus`, and the reward of `marginals` one step at a time."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Discrete

from distcov.algorithms.rewards import rarity
from distcov.arrays import Array
from distcov.errors import InputError
from distcov.models.marginal_counts import WEIGHTS, MarginalCounts
from distcov.policies.recall import ValueInputs
from distcov.spaces import Spaces
from distcov.storage.archive import INDEX, Archive, read_archive

FOLDER = "bonus_counts"
HALF_LIFE = 20
"""A value's bonus halves once this many episodes have met it: ε = `HALF_LIFE` / episodes."""
RETURN_SHARE, DISCOUNT = 0.3, 0.99
"""The unit of the bonus is this share of the largest discounted sum of rewards seen."""
MAX_EPISODE_STEPS = 1000
"""A longer episode counts as several."""
SCALE_STEPS = 1000
"""Ranges that the space does not declare are taken from this many first steps."""
MAX_NUMBERS = 5000


class BonusCounts:
    """How many episodes have met each value. Wrappers that are given the same object share it."""

    def __init__(self) -> None:
        self.marginals: MarginalCounts | None = None
        self.largest_return = 0.0
        self._unscaled: list[tuple[Array, bool]] = []

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # Gymnasium copies a wrapper's arguments with its spec

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `bonus_counts/` into `folder`. Episodes that are still running are left out."""
        path = Path(folder, FOLDER).expanduser()
        try:
            path.mkdir(parents=True, exist_ok=True)
            Archive(path).save({"marginals": self.marginals, "return": self.largest_return})
        except OSError as error:
            raise InputError(f"cannot save the counts in {folder}: {error.strerror}") from None

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        path = Path(folder, FOLDER).expanduser()
        if not (path / INDEX).is_file():
            raise InputError(f"{folder} holds no counts: there is no {FOLDER}/{INDEX} in it")
        saved, counts = read_archive(path), cls()
        counts.marginals, counts.largest_return = saved["marginals"], saved["return"]
        return counts

    @property
    def unit(self) -> float:
        """A bonus of 1 in the environment's rewards. Before any reward, the return counts as 1."""
        return RETURN_SHARE * (self.largest_return or 1.0)

    def bind(self, space: Space[Any]) -> None:
        """Begin to count observations of `space`, or check that those so far were from it."""
        spaces = Spaces.of(space, Discrete(1))
        if (size := spaces.observations.size) > MAX_NUMBERS:
            raise InputError(
                f"Bonus counts the values of each coordinate, and this observation has {size:,}, "
                f"as an image would. Give it at most {MAX_NUMBERS:,} features or symbols."
            )
        self.marginals = self.marginals or _empty(spaces)
        if self.marginals.inputs.spaces.observations.layout != spaces.observations.layout:
            raise InputError(f"these counts are of another observation space than {space}")

    def add(self, rows: Array, terminated: bool) -> None:
        """Count an episode, from each of its observations."""
        assert self.marginals
        spaces, episodes = self.marginals.inputs.spaces, [(rows, terminated)]
        if spaces.observations.needs_scale:
            self._unscaled += episodes
            if len(sample := np.concatenate([each for each, _ in self._unscaled])) > SCALE_STEPS:
                scaled = replace(spaces, observations=spaces.observations.scaled_to(sample))
                self.marginals, episodes, self._unscaled = _empty(scaled), self._unscaled, []
        for each, ended in episodes:
            steps = np.arange(len(each))
            values, last = self.marginals.inputs.values(each), steps[1:] == steps[-1]
            self.marginals = self.marginals.plus_frames(values, steps == 0, last & ended)


class RunningEpisode:
    """The bonuses of one episode, against the counts as they stood when it began."""

    def __init__(self, counts: BonusCounts, observation: Any) -> None:
        self._counts, self._return = counts, 0.0
        self._rows: list[Array] = []
        self._begin(observation)

    def step(self, observation: Any, reward: float, terminated: bool) -> float:
        """The bonus for arriving at `observation`."""
        counts, before = self._counts, self._atoms
        self._return = DISCOUNT * self._return + reward
        if np.isfinite(self._return):
            counts.largest_return = max(counts.largest_return, abs(self._return))
        bonus = self._visit(observation)
        if terminated:
            fading = HALF_LIFE / (self._known.ended + HALF_LIFE)
            bonus += WEIGHTS.ending * fading * float(self._known.ending_rarity(before)[0])
        elif len(self._rows) > MAX_EPISODE_STEPS:
            self.end()
            self._begin(observation)
        return counts.unit * bonus

    def end(self, terminated: bool = False) -> None:
        if len(self._rows) > 1:
            self._counts.add(np.concatenate(self._rows), terminated)
        self._rows = []

    def _begin(self, observation: Any) -> None:
        assert self._counts.marginals
        known = self._known = self._counts.marginals
        self._worth = known.worth(partial(rarity, epsilon=HALF_LIFE / max(known.episodes, 1)))
        self._last_met, self._keys = np.zeros_like(known.met), set[int]()
        self._visit(observation)

    def _visit(self, observation: Any) -> float:
        inputs = self._known.inputs
        self._rows.append(row := inputs.spaces.observations.rows([observation]))
        if not np.isfinite(row).all():
            self._rows.pop()
            raise InputError(f"Bonus got an observation with NaN or infinity: {observation!s:.200}")
        self._known, self._atoms = self._known.numbered(values := inputs.values(row))
        if new := len(self._known.atoms) - self._worth.shape[1]:
            self._worth = np.pad(self._worth, ((0, 0), (0, new)), constant_values=1)
            self._last_met = np.pad(self._last_met, ((0, 0), (0, new)))
        episode = np.ones(1, np.int64)
        (best,), _ = self._known.meetings(self._atoms, episode, self._worth, self._last_met)
        bonus = WEIGHTS.atom * best[0] + WEIGHTS.pair * best[1:].max(initial=0)
        if (key := int(inputs.values.keys(values)[0])) not in self._keys:
            self._keys.add(key)
            bonus += WEIGHTS.observation * self._worth[0, self._atoms].max()  # so that it fades too
        return float(bonus)


def _empty(spaces: Spaces) -> MarginalCounts:
    none = np.zeros(0, np.int32)  # no network reads these inputs
    return MarginalCounts.empty(ValueInputs(spaces, none, none, none))
