"""Observations as rows of raw numbers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError, unknown
from distcov.spaces.features import NumberRows, Scale, exact_dtype
from distcov.spaces.image_rows import ImageRows
from distcov.spaces.images import Image, require_bytes
from distcov.spaces.layout import Columns, Group, Layout, Leaf
from distcov.spaces.masks import Mask
from distcov.spaces.numbering import Numbering


@dataclass(frozen=True)
class Observations:
    """An observation space. A *row* is one observation, flat and unscaled, without its text.

    A row also carries any action mask, which features and indices leave out.
    """

    layout: Layout
    scale: Scale | None = None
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
        scale_fits = self.scale is None or len(self.scale) == len(self._scale_columns)
        if self.size == 0 or not scale_fits:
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
        """This space without its action mask: the space of the `counted` columns."""
        return self._without_mask if self.mask else self

    @cached_property
    def _without_mask(self) -> "Observations":
        layout = self.layout
        if self.mask and isinstance(layout, Group) and len(self.counted) < layout.size:
            layout = layout.without(self.mask.name)
        return replace(self, layout=layout, scale=self._numbers.scale, mask=None)

    @cached_property
    def image_rows(self) -> ImageRows:
        """For a space with `images`."""
        spans = {image: self.fields[image.name] for image in self.images}
        columns = {image: slice(span.start, span.stop) for image, span in spans.items()}
        return ImageRows(self.size, columns, self._numbers.features, self.encoder)

    @cached_property
    def embedded(self) -> "Observations":
        """The space of the rows that `embed` gives."""
        size = self.feature_size
        mask = None
        if self.mask:
            mask = Mask(self.mask.name, True, tuple(range(size, size + len(self.mask.columns))))
        return Observations(Leaf("box", (size,), "float32", (None,), (None,)), mask=mask)

    def embed(self, rows: Array) -> Array:
        """The features of each row, followed by any action mask."""
        if not self.mask:
            return self.features(rows)
        masks = rows.take(self.mask.columns, axis=-1)
        return np.concatenate([self.features(rows), masks], axis=-1, dtype=np.float32)

    def strip(self, rows: Array) -> Array:
        """Drop the action mask from `rows`, which gives rows of `bare`."""
        return rows.take(self.counted, axis=-1) if self.mask else rows

    @cached_property
    def starts(self) -> Array:
        """(size,): what to add to a row to get the environment's own values."""
        low = np.concatenate([leaf.bounds[0] for _, leaf in self.leaves])
        return np.where(self.columns.discrete, low, 0)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """float32, unless that would round an observation. With images, uint8 if that holds it."""
        if self.images and self.columns.are_bytes:
            return np.dtype(np.uint8)
        return exact_dtype(self.columns, [leaf for _, leaf in self.leaves])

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
        """The name of a column, for messages and charts."""
        name, span = next(each for each in self.fields.items() if column in each[1])
        name = f"observation[{name}]" if name[:1].isdigit() else name or "observation"
        return name if len(span) == 1 else f"{name}[{column - span.start}]"

    def columns_of(self, dimensions: Sequence[int | str], setting: str) -> list[int]:
        """The columns that a `setting` names, by number or by field."""
        return [column for each in dimensions for column in self._named_columns(each, setting)]

    def _named_columns(self, dimension: int | str, setting: str) -> list[int]:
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

    def rows(self, observations: Any, *, mask_follows: bool = False) -> Array:
        """(n, size), from a sequence of observations, or from arrays with a leading n.

        An observation does not hold a mask from `info`. A caller that has one says `mask_follows`,
        and fills in those columns, which allow every action until then.
        """
        blocks = self.layout.flatten(observations)
        if self.mask and self.mask.in_info:
            if not mask_follows:
                raise InputError(
                    f"the legal actions are in {self.mask.label}, and no mask was given. Pass that "
                    "value to `act` or `probabilities` as action_mask."
                )
            blocks.append(np.ones((len(blocks[0]), len(self.mask.columns)), bool))
        for index, name in self._byte_fields:
            require_bytes(name, blocks[index])
        if len(blocks) == 1:
            return blocks[0].astype(self.dtype, order="C")
        return np.concatenate(blocks, axis=1, dtype=self.dtype, casting="unsafe")

    def restore(self, rows: Array) -> Any:
        """The batch in the environment's own space: an array, or a dict or tuple of them."""
        return self.layout.restore(rows[..., : self.layout.size])

    def find_stray(self, rows: Array) -> tuple[int, int] | None:
        """The row and column of a value that cannot be used, if there is one.

        That is NaN, infinity, or a whole number outside its space. A float may leave its bounds.
        `rows` has checked any uint8 pixels.
        """
        if any(image.span for image in self.images) and not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            return int(row), int(column)
        return self._scaled.find_stray(rows)

    @property
    def needs_scale(self) -> bool:
        """Whether the scale must be estimated from a sample, since the bounds are unreliable."""
        return self._numbers.needs_scale

    def scaled_to(self, rows: Array) -> "Observations":
        """A copy whose scale is estimated from `rows` wherever the bounds are unreliable."""
        return replace(self, scale=self._scaled.learned_scale(rows))

    @cached_property
    def feature_size(self) -> int:
        return self._featuriser.feature_size

    def features(self, rows: Array) -> Array:
        """(..., feature_size) float32: quantities scaled to about [-1, 1], categories one-hot."""
        return self._featuriser.features(rows)

    def linear_features(self, rows: Array) -> Array:
        """`features` that are not compressed beyond a learned scale, for measuring novelty.

        With an image encoder, they are the directions that the agent controls.
        """
        return self._featuriser.linear_features(rows)

    @property
    def feature_scale(self) -> tuple[Array, Array]:
        """Each quantity's center and radius. A learned `scale` compresses what lies beyond."""
        return self._featuriser.feature_scale

    @cached_property
    def states(self) -> int | None:
        """How many observations there are, if they can be numbered in 62 bits."""
        with suppress(ValueError):
            return self._numbering.count
        return None

    def indices(self, rows: Array) -> Array:
        """(...,) int64: the index of each state. The last column varies fastest."""
        return self._numbering.indices(self.strip(rows))

    def from_indices(self, indices: Array) -> Array:
        rows = np.ones((*np.shape(indices), self.size), self.dtype)
        rows[..., self.counted] = self._numbering.rows(indices)
        return rows

    @cached_property
    def _numbering(self) -> Numbering:
        return Numbering(self.bare.columns)

    @cached_property
    def _featuriser(self) -> ImageRows | NumberRows:
        return self.image_rows if self.images else self._numbers

    @cached_property
    def _scale_columns(self) -> Array:
        """The columns that `scale` has an entry for."""
        if not self.images:
            return np.arange(self.size)
        pixels = np.concatenate([self.fields[image.name] for image in self.images])
        return np.setdiff1d(self.counted, pixels, assume_unique=True)

    @cached_property
    def _scaled(self) -> NumberRows:
        return self._numbers_at(self._scale_columns, self.scale)

    @cached_property
    def _numbers(self) -> NumberRows:
        """The `counted` columns that belong to no image."""
        if not self.mask:
            return self._scaled
        kept = np.flatnonzero(np.isin(self._scale_columns, self.counted))
        scale = self.scale and tuple(self.scale[column] for column in kept)
        return self._numbers_at(self._scale_columns[kept], scale)

    def _numbers_at(self, where: Array, scale: Scale | None) -> NumberRows:
        leaves = [leaf for name, leaf in self.leaves if self.fields[name].start in where]
        return NumberRows(where, self.columns, leaves, scale)

    @cached_property
    def _byte_fields(self) -> list[tuple[int, str]]:
        """The places and names of the fields that a row holds as bytes, or that are pixels."""
        pixels = [image.name for image in self.images if not image.span]
        names = self.fields if self.dtype == np.uint8 else pixels
        return [(index, name) for index, name in enumerate(self.fields) if name in names]
