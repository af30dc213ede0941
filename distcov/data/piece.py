"""Whole episodes in their compact form, which is how the experience travels and is stored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data.dataset import Dataset
from distcov.spaces import Actions, Spaces

OF_STEPS = ("actions", "rewards")
OF_EPISODES = ("lengths", "terminated", "wider_starts", "seeds", "rounds", "ranks")


@dataclass(frozen=True, eq=False)
class Piece:
    """Episode after episode, with no padding.

    `OF_STEPS` have a row for each step, and `OF_EPISODES` one for each episode. The others are
    the fields of the observation in their own dtypes, with each observation stored once.
    """

    arrays: dict[str, Array]

    @classmethod
    def of(
        cls,
        spaces: Spaces,
        rows: Array,
        actions: Array,
        rewards: Array,
        lengths: Array,
        terminated: Array,
        wider_start: bool,
        seeds: Array | None = None,
    ) -> "Piece":
        """An episode of n steps has n + 1 `rows`: its final observation is the last."""
        observations, count = spaces.observations, spaces.actions.count
        arrays = {
            _key(name): leaf.restore(rows[:, span.start : span.stop])
            for (name, leaf), span in zip(
                observations.leaves, observations.fields.values(), strict=True
            )
        }
        arrays["actions"] = actions.astype(np.min_scalar_type(count - 1) if count else np.float32)
        arrays["rewards"], arrays["lengths"] = rewards.astype(np.float64), lengths.astype(np.int32)
        arrays["terminated"] = terminated
        arrays["wider_starts"] = np.full(len(lengths), wider_start)
        arrays["seeds"] = np.full(len(lengths), -1, np.int32) if seeds is None else seeds
        return cls(arrays)

    @classmethod
    def join(cls, pieces: Sequence["Piece"]) -> "Piece":
        names = pieces[0].arrays
        return cls({name: np.concatenate([p.arrays[name] for p in pieces]) for name in names})

    @property
    def episodes(self) -> int:
        return len(self.arrays["lengths"])

    @property
    def steps(self) -> int:
        return len(self.arrays["actions"])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def select(self, kept: Array) -> "Piece":
        """The episodes that the mask `kept` picks."""
        lengths = self.arrays["lengths"]
        masks = dict.fromkeys(OF_EPISODES, kept) | dict.fromkeys(OF_STEPS, kept.repeat(lengths))
        frames = kept.repeat(lengths + 1)
        return Piece({name: array[masks.get(name, frames)] for name, array in self.arrays.items()})

    def recoded(self, played: Actions, continuous: Actions) -> "Piece":
        """With the codes of a finite action set as those of the continuous space it lies in."""
        codes = continuous.encode(played.restore(self.arrays["actions"]))
        return Piece(self.arrays | {"actions": codes})

    def dataset(self, spaces: Spaces, horizon: int, *, rewards: bool = False) -> Dataset:
        """A row for each step. `members` counts rounds from 0, and is -1 for the pilot."""
        arrays, observations = self.arrays, spaces.observations
        blocks = [leaf.flatten(arrays[_key(name)])[0] for name, leaf in observations.leaves]
        rows = np.concatenate(blocks, axis=1, dtype=observations.dtype)
        lengths = arrays["lengths"].astype(np.int64)
        episodes = np.arange(self.episodes).repeat(lengths)
        steps = np.arange(self.steps) - (lengths.cumsum() - lengths)[episodes]
        frames, last = np.arange(self.steps) + episodes, steps == lengths[episodes] - 1
        terminated = last & arrays["terminated"][episodes]
        rounds = arrays.get("rounds", np.zeros(self.episodes))
        return Dataset(
            observations=rows[frames],
            actions=arrays["actions"].astype(np.int64 if spaces.actions.count else np.float32),
            next_observations=rows[frames + 1],
            steps=steps,
            rewards=np.array(arrays["rewards"]) if rewards else np.zeros(self.steps),
            terminated=terminated,
            truncated=last & ~terminated,
            members=rounds[episodes].astype(np.int64) - 1,
            spaces=spaces,
            horizon=horizon,
            wider_starts=arrays["wider_starts"][episodes],
            seeds=arrays["seeds"][episodes] if "seeds" in arrays else None,
        )


def _key(field: str) -> str:
    return f"observations.{field}" if field else "observations"
