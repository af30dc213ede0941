"""Observations as rows of raw numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError, unknown
from distcov.spaces.features import Encoder
from distcov.spaces.image_rows import ImageRows
from distcov.spaces.images import Image, require_bytes
from distcov.spaces.layout import Columns, Group, Layout, Leaf
from distcov.spaces.masks import Mask
from distcov.spaces.ranges import doubtful, learn_range

MIN_IMAGE_SIZE = 7
"""An integer Box of at least this size is a grid, whose columns all share one scale."""


@dataclass(frozen=True)
class Observations:
    """An observation space. A *row* is one observation, flat and unscaled, without its text.

    A row also carries any action mask, which features and indices leave out.
    """

    layout: Layout
    scale: tuple[tuple[float, float], ...] | None = None
    """For each column, the values that become -1 and 1. None: the bounds of the space.
    With images, it is the scale of the other columns."""
    mask: Mask | None = None
    images: tuple[Image, ...] = ()
    encoder: Any = field(default=None, compare=False, repr=False)
    """The `ImageEncoder` that gives the features of observations with images. Without one, they
    are the shrunk pixels."""

    def __post_init__(self) -> None:
        if self.mask and not set(self.mask.columns) <= set(range(self.size)):
            raise ValueError("the action mask does not fit the observation space")
        shapes = {name: leaf.shape for name, leaf in self.leaves}
        if any(shapes.get(image.name) != image.shape for image in self.images):
            raise ValueError("an image does not fit the observation space")
        scaled = len(self._other_columns) if self.images else self.size
        if self.size == 0 or (self.scale is not None and len(self.scale) != scaled):
            raise ValueError("the scale does not fit the observation space")

    @cached_property
    def leaves(self) -> list[tuple[str, Leaf]]:
        """The arrays of a row: those of the layout, and then a mask from `info`."""
        if not (self.mask and self.mask.in_info):
            return self.layout.leaves()
        mask = Leaf("discrete", (len(self.mask.columns),), "int8", (0,), (1,))
        return [*self.layout.leaves(), (self.mask.label, mask)]

    @cached_property
    def size(self) -> int:
        return sum(leaf.size for _, leaf in self.leaves)

    @cached_property
    def columns(self) -> Columns:
        return Columns.of(Group("dict", *zip(*self.leaves, strict=True)))

    @cached_property
    def counted(self) -> Array:
        """The columns that describe the state: all but the mask's, unless there is nothing else."""
        every = np.arange(self.size)
        others = np.setdiff1d(every, self.mask.columns) if self.mask else every
        return others if len(others) else every

    @property
    def bare(self) -> "Observations":
        """The space of the `counted` columns."""
        return self._without_mask if self.mask else self

    @cached_property
    def _without_mask(self) -> "Observations":
        layout = self.layout
        if self.mask and isinstance(layout, Group) and len(self.counted) < layout.size:
            layout = layout.without(self.mask.name)
        if self.images:
            return replace(self, layout=layout, mask=None)
        return Observations(layout, self.scale and tuple(self.scale[c] for c in self.counted))

    @cached_property
    def image_rows(self) -> ImageRows:
        """For a space with `images`."""
        spans = {image: self.fields[image.name] for image in self.images}
        columns = {image: slice(span.start, span.stop) for image, span in spans.items()}
        return ImageRows(self.size, columns, self._other_features, self.encoder)

    @cached_property
    def _others(self) -> "Observations | None":
        """The space of the `counted` columns that belong to no image, if there are any."""
        layout = self.bare.layout
        if not (len(self._other_columns) and isinstance(layout, Group)):
            return None
        for image in self.images:
            layout = layout.without(image.name)
        return Observations(layout, self.scale)

    @cached_property
    def _other_columns(self) -> Array:
        pixels = np.r_[tuple(self.image_rows.columns.values())]
        return np.setdiff1d(self.counted, pixels, assume_unique=True)

    def _other_features(self, rows: Array) -> Array:
        if not self._others:
            return np.zeros((len(rows), 0), np.float32)
        return self._others.features(rows[:, self._other_columns].astype(self._others.dtype))

    @cached_property
    def embedded(self) -> "Observations":
        """The space of the rows that `embed` gives."""
        size = self.feature_size
        mask = self.mask and Mask(
            self.mask.name, True, tuple(range(size, size + len(self.mask.columns)))
        )
        return Observations(Leaf("box", (size,), "float32", (None,), (None,)), mask=mask)

    def embed(self, rows: Array) -> Array:
        """The features of each row, followed by any action mask."""
        if not self.mask:
            return self.features(rows)
        masks = rows.take(self.mask.columns, axis=-1)
        return np.concatenate([self.features(rows), masks], axis=-1, dtype=np.float32)

    def strip(self, rows: Array) -> Array:
        """The `counted` columns of `rows`, which are rows of `bare`."""
        return rows.take(self.counted, axis=-1) if self.mask else rows

    @cached_property
    def starts(self) -> Array:
        """(size,): what to add to a row to get the environment's own values."""
        low = np.concatenate([leaf.bounds[0] for _, leaf in self.leaves])
        return np.where(self.columns.discrete, low, 0)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """float32, unless that would round an observation. With images, uint8 if that holds it."""
        columns = self.columns
        if self.images and columns.are_bytes:
            return np.dtype(np.uint8)
        large = columns.whole & (np.maximum(-columns.low, columns.high) > 2**24)
        double = any(leaf.dtype == "float64" for _, leaf in self.layout.leaves())
        return np.dtype(np.float64 if double or large.any() else np.float32)

    @property
    def row_bytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def batch_bytes(self) -> int:
        """The bytes of one observation as a row or as features, whichever is larger."""
        return max(self.row_bytes, 4 * self.feature_size)

    @cached_property
    def fields(self) -> dict[str, range]:
        """The columns of each array, by its dotted name in a Dict or Tuple."""
        fields, start = {}, 0
        for name, leaf in self.leaves:
            fields[name] = range(start, start + leaf.size)
            start += leaf.size
        return fields

    def label(self, column: int) -> str:
        name, span = next(each for each in self.fields.items() if column in each[1])
        name = f"observation[{name}]" if name[:1].isdigit() else name or "observation"
        return name if len(span) == 1 else f"{name}[{column - span.start}]"

    def columns_of(self, dimensions: Sequence[int | str], setting: str) -> list[int]:
        """The columns that a `setting` names, by number or by field."""
        return [column for each in dimensions for column in self._columns_of(each, setting)]

    def _columns_of(self, dimension: int | str, setting: str) -> list[int]:
        size = self.size
        if isinstance(dimension, int) or dimension.removeprefix("-").isdecimal():
            if not -size <= int(dimension) < size:
                raise InputError(
                    f"{setting} has {dimension}, but an observation's columns are 0 to {size - 1}."
                )
            return [int(dimension) % size]
        if not (fields := {name: span for name, span in self.fields.items() if name}):
            raise InputError(
                f"{setting} names the field {dimension!r}, but an observation has no fields. "
                f"Its columns are 0 to {size - 1}."
            )
        prefix = f"{dimension.lower()}."
        spans = [span for name, span in fields.items() if f"{name.lower()}.".startswith(prefix)]
        if not spans:
            raise unknown(f"field in {setting}", dimension, fields)
        return [column for span in spans for column in span]

    def rows(self, observations: Any) -> Array:
        """(n, size), from a sequence of observations, or from arrays with a leading n.

        The columns of a mask from `info` allow every action, until the caller fills them in.
        """
        blocks = self.layout.flatten(observations)
        if self.mask and self.mask.in_info:
            blocks.append(np.ones((len(blocks[0]), len(self.mask.columns)), bool))
        if self.images:
            names = {image.name for image in self.images}
            for name, block in zip(self.fields, blocks, strict=True):
                if name in names or self.dtype == np.uint8:
                    require_bytes(name, block)
        if len(blocks) == 1:
            return blocks[0].astype(self.dtype, order="C")
        return np.concatenate(blocks, axis=1, dtype=self.dtype, casting="unsafe")

    def restore(self, rows: Array) -> Any:
        """The batch in the environment's own space: an array, or a dict or tuple of them."""
        return self.layout.restore(rows[..., : self.layout.size])

    def find_stray(self, rows: Array) -> tuple[int, int] | None:
        """The row and column of a value that cannot be used, if there is one.

        That is NaN, infinity, or a whole number outside its space. A float may leave its bounds.
        """
        if self.images:  # `rows` has checked their pixels
            stray = self._others and self._others.find_stray(rows[:, self._other_columns])
            return (stray[0], int(self._other_columns[stray[1]])) if stray else None
        if self._whole_bounds is None:
            sound = np.isfinite(rows)
        else:
            low, high, floats = self._whole_bounds
            sound = np.fmin(np.fmax(np.rint(rows), low), high) == rows
            if floats is not None:
                sound[:, floats] = np.isfinite(rows[:, floats])
        # Every step comes through here, and `all` is slower than this on a small batch.
        return None if np.count_nonzero(sound) == sound.size else tuple(np.argwhere(~sound)[0])

    @cached_property
    def _whole_bounds(self) -> tuple[Array, Array, Array | None] | None:
        whole = self.columns.whole
        if not whole.any():
            return None
        low, high = np.array([self.columns.low, self.columns.high], self.dtype)
        return low, high, None if whole.all() else np.flatnonzero(~whole)

    @property
    def needs_scale(self) -> bool:
        """Whether the scale must be estimated from a sample, since the bounds are unreliable."""
        if self.images:
            return bool(self._others and self._others.needs_scale)
        return self.scale is None and bool(self.bare._doubted.any() or self.bare._grids)

    def scaled_to(self, rows: Array) -> "Observations":
        """A copy whose scale is estimated from `rows` wherever the bounds are unreliable."""
        if self.images:
            others = rows[:, self._other_columns].astype(np.float64)
            scale = self._others.scaled_to(others).scale if self._others else None
            return replace(self, scale=scale)
        low, high, _ = learn_range(*self.columns.tight, self._doubted, rows)
        for grid in self._grids:  # symbolic ones, such as MiniGrid's, use 0 to 10 of 0 to 255
            least, most = rows[:, grid].min(), rows[:, grid].max()
            if least < most:
                low[grid], high[grid] = least, most
        return replace(self, scale=tuple(zip(low.tolist(), high.tolist(), strict=True)))

    @property
    def _doubted(self) -> Array:
        return doubtful(*self.columns.tight, self.columns.whole) & ~self.columns.discrete

    @property
    def _grids(self) -> list[slice]:
        counted = self.columns.whole & ~self.columns.discrete
        return [
            slice(span.start, span.stop)
            for span in self.fields.values()
            if len(span) >= MIN_IMAGE_SIZE and counted[span.start]
        ]

    @cached_property
    def feature_size(self) -> int:
        return self.image_rows.feature_size if self.images else self.bare._encoder.size

    def features(self, rows: Array) -> Array:
        """(..., feature_size) float32: quantities scaled to about [-1, 1], categories one-hot."""
        if self.images:
            return self.image_rows.features(rows)
        if self.mask:
            return self.bare.features(self.strip(rows))
        return self._encoder(self._nearest(rows) if self._has_categories else rows)

    def linear_features(self, rows: Array) -> Array:
        """`features` that are not compressed beyond a learned scale, for measuring novelty.

        Of an encoder's, they are those that the agent controls.
        """
        if self.encoder:
            return self.features(rows) @ self.encoder.metric
        return self.features(rows) if self.images else self.bare._linear_encoder(self.strip(rows))

    @cached_property
    def _linear_encoder(self) -> Encoder:
        return Encoder(self.columns, self.scale, self.dtype, linear=True)

    @cached_property
    def _has_categories(self) -> bool:
        return bool(self.columns.discrete.any())

    def _nearest(self, rows: Array) -> Array:
        """With whole numbers inside their bounds, which a final observation may have left."""
        low, high = self._whole_limits
        return np.minimum(np.maximum(rows, low), high)

    @cached_property
    def _whole_limits(self) -> Array:
        bounds = [self.columns.low, self.columns.high]
        return np.where(self.columns.whole, bounds, [[-np.inf], [np.inf]]).astype(self.dtype)

    @property
    def feature_scale(self) -> tuple[Array, Array]:
        """Each quantity's center and radius. A learned `scale` compresses what lies beyond."""
        if self.images:
            return np.zeros(0, np.float32), np.ones(0, np.float32)
        return self.bare._encoder.center, self.bare._encoder.radius

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self.columns, self.scale, self.dtype)

    @cached_property
    def states(self) -> int | None:
        """How many observations there are, if they can be numbered in 62 bits."""
        if self.mask:
            return self.bare.states
        low, high = self.columns.tight
        if not self.columns.whole.all() or np.log2(high - low + 1).sum() > 62:
            return None
        return math.prod(self._radices.tolist())

    def indices(self, rows: Array) -> Array:
        """(...,) int64: the index of each state. The last column varies fastest."""
        if self.mask:
            return self.bare.indices(self.strip(rows))
        return (self._nearest(rows) - self.columns.low).astype(np.int64) @ self._strides

    def from_indices(self, indices: Array) -> Array:
        if self.mask:
            rows = np.ones((*np.shape(indices), self.size), self.dtype)
            rows[..., self.counted] = self.bare.from_indices(indices)
            return rows
        digits = np.asarray(indices)[..., None] // self._strides % self._radices
        return (digits + self.columns.low).astype(self.dtype)

    @cached_property
    def _radices(self) -> Array:
        return (self.columns.high - self.columns.low + 1).astype(np.int64)

    @cached_property
    def _strides(self) -> Array:
        if self.states is None:
            raise ValueError("only the states of a finite space have indices")
        return strides(self._radices)


def strides(radices: Array) -> Array:
    """The place value of each digit in a mixed-radix number."""
    return np.cumprod([1, *radices[:0:-1]], dtype=np.int64)[::-1].copy()
