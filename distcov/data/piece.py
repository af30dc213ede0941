"""Whole episodes in their compact form, which is how the experience travels and is stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distcov.arrays import Array
from distcov.data.dataset import Dataset
from distcov.data.frames import compress, decompress, pack, unpack
from distcov.spaces import Actions, Observations, Spaces
from distcov.spaces.images import Image
from distcov.spaces.layout import Leaf

STEP_ARRAYS = ("actions", "rewards")
EPISODE_ARRAYS = ("lengths", "terminated", "wider_starts", "seeds", "rounds", "ranks")
FRAMES, FRAME_BYTES = "frames.", "frame_bytes."
"""Prefixes of a compressed field's keys: its bytes, and the byte count of each episode."""
MIN_WIDE_FIELD = 512
"""A field with this many numbers is compressed, as images are. Most of them are flags."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Whole episodes, one after another, with no padding.

    `STEP_ARRAYS` have a row for each step, and `EPISODE_ARRAYS` one for each episode. The other
    arrays are the observation's fields in their own dtypes, with each observation stored once.
    Images and wide fields are compressed, without loss.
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
        images, arrays = _byte_images(observations), {}
        for name, leaf in observations.leaves:
            key, span = _key(name), observations.fields[name]
            values = rows[:, span.start : span.stop]
            if name not in images and name not in wide_fields(observations):
                arrays[key] = leaf.restore(values)
                continue
            episodes = np.split(values, np.cumsum(lengths + 1)[:-1])
            packed = [
                compress(images[name], each) if name in images else pack(leaf.restore(each))
                for each in episodes
            ]
            arrays[FRAMES + key] = np.concatenate(packed)
            arrays[FRAME_BYTES + key] = np.array([len(each) for each in packed], np.int64)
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
        masks = dict.fromkeys(EPISODE_ARRAYS, kept) | dict.fromkeys(
            STEP_ARRAYS, kept.repeat(lengths)
        )
        for name, sizes in self.arrays.items():
            if name.startswith(FRAME_BYTES):
                masks[name] = kept
                masks[FRAMES + name.removeprefix(FRAME_BYTES)] = kept.repeat(sizes)
        frames = kept.repeat(lengths + 1)
        return Piece({name: array[masks.get(name, frames)] for name, array in self.arrays.items()})

    def split(self, rows: int) -> Iterator["Piece"]:
        """Runs of whole episodes, each with about `rows` observations."""
        parts = (np.cumsum(self.arrays["lengths"] + 1) - 1) // max(rows, 1)
        if parts[0] == parts[-1]:
            yield self
        else:
            yield from (self.select(parts == part) for part in np.unique(parts))

    def recoded(self, played: Actions, continuous: Actions) -> "Piece":
        """Convert action codes from the finite set `played` to the `continuous` space."""
        codes = continuous.encode(played.restore(self.arrays["actions"]))
        return Piece(self.arrays | {"actions": codes})

    def rows(self, observations: Observations) -> Array:
        """Each observation once, episode after episode."""
        arrays, count = self.arrays, self.steps + self.episodes
        images = _byte_images(observations)

        def block(name: str, leaf: Leaf) -> Array:
            if name in images:
                return decompress(images[name], arrays[FRAMES + _key(name)], count)
            if (values := arrays.get(_key(name))) is None:
                values = unpack(arrays[FRAMES + _key(name)], (count, *leaf.shape), leaf.dtype)
            return leaf.flatten(values)[0]

        blocks = [block(name, leaf) for name, leaf in observations.leaves]
        if len(blocks) == 1:
            return blocks[0].astype(observations.dtype, copy=False)
        return np.concatenate(blocks, axis=1, dtype=observations.dtype, casting="unsafe")

    def dataset(self, spaces: Spaces, horizon: int, *, rewards: bool = False) -> Dataset:
        """A row for each step. `members` counts rounds from 0, and is -1 for the pilot."""
        arrays, rows = self.arrays, self.rows(spaces.observations)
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


def wide_fields(observations: Observations) -> set[str]:
    wide = {name for name, leaf in observations.leaves if leaf.size >= MIN_WIDE_FIELD}
    return wide.difference(_byte_images(observations))


def _byte_images(observations: Observations) -> dict[str, Image]:
    """The uint8 images. An image of floats is stored as any other field is."""
    return {image.name: image for image in observations.images if not image.span}


def _key(field: str) -> str:
    return f"observations.{field}" if field else "observations"
