"""Cells: the classes of observations in which visits are counted.

A cell is just an integer key, so memory grows only with the cells that are visited.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distcov.arrays import Array
from distcov.spaces.numbering import strides
from distcov.spaces.observations import Observations
from distcov.spaces.ranges import compress

Coordinates = Callable[[Array], Array]
"""Maps (n, size) rows to the (n, dimensions) coordinates that are binned."""

OPEN_END_BINS = 8
"""An open end adds this many times the axis's bins, reaching e⁸ (3,000) times its range."""


class CellAxis(NamedTuple):
    label: str
    low: float
    high: float
    bins: int


class Cells(Protocol):
    count: int | None
    """How many cells there are, keyed from 0. None if keys are hashed or the grid is open."""
    description: str
    axes: tuple[CellAxis, ...]
    """The axes to draw on, or none if there is no picture."""
    marks: dict[str, tuple[float, ...]]

    def keys(self, rows: Array) -> Array:
        """(n,) int64: the cell of each row."""

    def bins_of(self, keys: Array) -> Array:
        """(n, axes): where each cell is drawn. Those beyond an axis are drawn at its edge."""


class ExactCells:
    """One cell for each distinct observation, or for each distinct value of `coordinates`."""

    def __init__(
        self, observations: Observations, description: str, coordinates: Coordinates | None = None
    ) -> None:
        self._observations = observations
        self._coordinates = coordinates
        self.count = None if coordinates else observations.states
        self.description = description
        self.marks: dict[str, tuple[float, ...]] = {}
        self.axes: tuple[CellAxis, ...] = ()
        observations = observations.bare
        if self.count and observations.size <= 3 and self.count <= 2**16:
            lows, highs = (observations.columns.tight + observations.starts).tolist()
            self.axes = tuple(
                CellAxis(observations.label(column), low - 0.5, high + 0.5, int(high - low + 1))
                for column, (low, high) in enumerate(zip(lows, highs, strict=True))
            )

    def keys(self, rows: Array) -> Array:
        if self.count:
            return self._observations.indices(rows)
        return hash_rows(self._coordinates(rows) if self._coordinates else rows)

    def bins_of(self, keys: Array) -> Array:
        radices = np.array([axis.bins for axis in self.axes], np.int64)
        return keys[:, None] // strides(radices)[: len(radices)] % radices


class GridCells:
    """Equal bins along each axis.

    Past a *closed* end, a value falls in the last bin. Past an *open* end, which was only a guess
    at the range, bins go on and widen with distance: far values stay apart, in few cells.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        axes: Sequence[CellAxis],
        description: str,
        open_ends: Array | None = None,
        marks: Mapping[str, tuple[float, ...]] | None = None,
        drawn: bool = True,
    ) -> None:
        """`open_ends` is (2, axes) bool: whether each axis is open below, and above."""
        self._coordinates = coordinates
        self._low = np.array([[axis.low] for axis in axes], np.float64)
        self._width = np.array([[axis.high - axis.low or 1.0] for axis in axes])
        self._bins = np.array([[axis.bins] for axis in axes])
        self._open = open_ends is not None and bool(open_ends.any())
        below, above = (
            (0, 0) if open_ends is None else open_ends[..., None] * OPEN_END_BINS * self._bins
        )
        self._first, self._last = np.zeros_like(self._bins) - below, self._bins - 1 + above
        self._radices = (self._last - self._first + 1).ravel()
        size = math.prod(self._radices.tolist())
        self._strides = strides(self._radices) if size < 2**62 else None

        self.count = None if self._open or self._strides is None else size
        self.description = description
        self.marks = dict(marks or {})
        drawn = drawn and self._strides is not None
        self.axes = tuple(axes) if drawn else ()

    def keys(self, rows: Array) -> Array:
        # Transposed to (axes, n): NumPy is several times faster along a long last dimension.
        place = np.array(self._coordinates(rows).T, np.float64, order="C")
        place -= self._low
        place /= self._width
        if self._open:
            place = compress(place, 0, 1)
        place *= self._bins
        if self._open:
            place[place == self._bins] -= 1  # `high` itself belongs to the last bin
        np.floor(place, out=place)
        digits = (np.minimum(np.maximum(place, self._first), self._last) - self._first).astype(int)
        return hash_rows(digits.T) if self._strides is None else self._strides @ digits

    def bins_of(self, keys: Array) -> Array:
        if not self.axes:
            return np.zeros((len(keys), 0), np.int64)
        bins = keys[:, None] // self._strides % self._radices + self._first.T
        return bins.clip(0, self._bins.T - 1)

    def spans_of(self, keys: Array) -> Array:
        """(2, n, axes): where each cell begins and ends, in widths of the bins within the axis."""
        bins, steps = self._bins.T, np.arange(2)[:, None, None]
        ends = (keys[:, None] // self._strides % self._radices + self._first.T + steps) / bins
        beyond = ends - ends.clip(0, 1)
        return bins * (ends - beyond + np.copysign(np.expm1(np.abs(beyond)), beyond))


def hash_rows(values: Array) -> Array:
    """A 63-bit key for each row of numbers. Two of a million rows collide once in 10⁷ runs."""
    if values.dtype.kind == "f":
        values = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # -0.0 + 0.0 is 0.0
    mixed = values.astype(np.uint64)
    mixed += np.arange(1, values.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return (mixed.sum(axis=1, dtype=np.uint64) >> np.uint64(1)).astype(np.int64)
