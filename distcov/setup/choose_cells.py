"""Which cells to count in, from the config, the environment's hints and its observation space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.envs.array_env import Hints
from distcov.envs.faults import explain
from distcov.envs.loading.naming import find_callable
from distcov.envs.loading.portable import Portable
from distcov.envs.settings import CellSettings
from distcov.errors import InputError, RunError
from distcov.spaces import CellAxis, Cells, ExactCells, GridCells, Observations
from distcov.spaces.cells import Coordinates
from distcov.spaces.outliers import clip_outliers
from distcov.spaces.ranges import MAX_WHOLE_VALUES, follow_sample, learn_range, unreliable_bounds

DEFAULT_BINS = (64, 16, 8, 6, 4, 4)
"""Bins per axis for one axis, two, and so on. More axes than this are hashed."""
MAX_GRID_AXES = 64
WHOLE_OBSERVATION = "the observation"
GOAL_FIELDS = {"observation", "achieved_goal", "desired_goal"}

Sample = Callable[[], Array]
"""Returns the rows of a pilot run, which runs on the first call."""


@dataclass(frozen=True)
class _Basis:
    """The coordinates that define cells. Arrays have one entry for each coordinate."""

    name: str
    coordinates: Coordinates
    label: Callable[[int], str]
    low: Array
    high: Array
    whole: Array
    categories: Array
    bins: Sequence[int] | None = None
    marks: dict[str, tuple[float, ...]] = field(default_factory=dict)
    drawn: bool = True
    estimated: Array | bool = False
    """(2, coordinates): which of the bounds come from the pilot run."""

    @classmethod
    def unbounded(cls, name: str, coordinates: Coordinates, noun: str, whole: Array) -> "_Basis":
        """Quantities with no bounds, labelled "`noun` 0", "`noun` 1" and so on."""
        high, label = np.full(len(whole), np.inf), f"{noun} {{}}".format
        return cls(name, coordinates, label, -high, high, whole, np.zeros_like(whole))


def choose_cells(
    observations: Observations,
    settings: CellSettings,
    hints: Hints,
    sample: Sample,
    rng: np.random.Generator,
    crossed: bool = False,
) -> Cells:
    """With `crossed`, any declared bound that the sample lies beyond is learned from it."""
    basis = _basis(observations, settings, hints, sample)
    if crossed and not basis.bins:
        low, high, estimated = follow_sample(basis.low, basis.high, basis.coordinates(sample()))
        basis = replace(basis, low=low, high=high, estimated=estimated)
    kind = settings.kind
    if kind == "auto":
        kind = _default_kind(basis, settings, sample)
    if kind == "exact":
        if settings.bins or settings.low or settings.high:
            raise InputError("exact cells have no bins or bounds: leave out cells.kind or those.")
        if basis.name == WHOLE_OBSERVATION and observations.states:
            description = f"exact, one for each of {observations.states:,} states"
            return ExactCells(observations, description)
        description = f"exact, one for each distinct value of {basis.name}"
        return ExactCells(observations, description, basis.coordinates)
    if kind == "hashed":
        basis = _projected(basis, settings.projections, sample(), rng)
    elif len(basis.low) > MAX_GRID_AXES:
        raise InputError(
            f"a grid would have {len(basis.low):,} axes, and the limit is {MAX_GRID_AXES}. "
            "Choose a few with cells.dimensions, or set --cells.kind=hashed."
        )
    return _grid(basis, settings, sample, "hashed, a grid" if kind == "hashed" else "a grid")


def _default_kind(basis: _Basis, settings: CellSettings, sample: Sample) -> Any:
    if basis.bins or isinstance(settings.bins, tuple) or settings.low or settings.high:
        return "grid"
    if basis.categories.all() and settings.bins is None:
        return "exact"
    if (basis.low < basis.high).sum() <= len(DEFAULT_BINS) and len(basis.low) <= MAX_GRID_AXES:
        return "grid"
    if basis.whole.all() and settings.bins is None:
        # Symbolic images, such as MiniGrid's, repeat often. Camera images do not.
        values = basis.coordinates(sample())
        if len({row.tobytes() for row in values}) <= len(values) / 2:
            return "exact"
    return "hashed"


def _basis(
    observations: Observations, settings: CellSettings, hints: Hints, sample: Sample
) -> _Basis:
    if settings.features is not None:
        return _feature_basis(observations, settings.features, sample)
    if settings.dimensions is not None:
        return _column_basis(observations, settings.dimensions)
    if hints.axes:
        labels, low, high, bins = zip(*hints.axes, strict=True)
        no = np.zeros(len(labels), bool)
        coordinates = Portable(hints.coordinates) if hints.coordinates else np.asarray
        if observations.mask and observations.mask.in_info:
            coordinates = partial(_without_mask, coordinates, observations)
        return _Basis(
            " and ".join(labels), coordinates, labels.__getitem__, np.array(low, float),
            np.array(high, float), no, no, bins, dict(hints.marks),
        )  # fmt: skip
    if observations.images:
        return _image_basis(observations)
    listed = isinstance(settings.bins, tuple) and len(settings.bins) == observations.bare.size
    if set(observations.bare.fields) == GOAL_FIELDS and not listed:
        # The goal is drawn at random: counting on it would make every episode look novel.
        return _column_basis(observations, ("achieved_goal",))
    return _column_basis(observations, None)


def _without_mask(coordinates: Coordinates, observations: Observations, rows: Array) -> Array:
    return coordinates(observations.strip(rows))


def _image_basis(observations: Observations) -> _Basis:
    """Pixels count as whole numbers, so that frames which repeat get exact cells."""
    whole = np.full(observations.feature_size, observations.columns.whole.all())
    return _Basis.unbounded("the shrunk observation", observations.features, "pixel", whole)


def _column_basis(observations: Observations, dimensions: Sequence[int | str] | None) -> _Basis:
    chosen: Any = observations.counted
    name = WHOLE_OBSERVATION
    if dimensions is not None:
        chosen = np.array(observations.columns_of(dimensions, "cells.dimensions"))
        name = ", ".join(
            each if isinstance(each, str) else observations.label(each % observations.size)
            for each in dimensions
        )
    columns, starts = observations.columns, observations.starts[chosen]
    low, high = columns.tight
    return _Basis(
        name,
        partial(_take, chosen, starts),
        lambda axis: observations.label(chosen[axis]),
        low[chosen] + starts,
        high[chosen] + starts,
        columns.whole[chosen],
        columns.discrete[chosen],
    )


def _take(chosen: Array, starts: Array, rows: Array) -> Array:
    return rows[:, chosen] + starts if starts.any() else rows[:, chosen]


def _feature_basis(observations: Observations, name: str, sample: Sample) -> _Basis:
    function = Portable(find_callable(name, "feature function"))
    coordinates = partial(_features, name, function, observations)
    try:
        values = coordinates(sample())
    except _FeatureError as error:
        raise InputError(str(error)) from None
    whole = np.full(values.shape[1], values.dtype.kind != "f")
    return replace(_Basis.unbounded(name, coordinates, "feature", whole), categories=whole)


class _FeatureError(RunError):
    """The feature function failed. On the pilot's sample, this becomes an `InputError`."""


def _features(name: str, function: Portable, observations: Observations, rows: Array) -> Array:
    try:
        values = np.asarray(function(observations.restore(rows)))
    except Exception as error:
        what, frames = explain(error)
        raise _FeatureError(
            f"given a batch of {len(rows)} observations, the feature function {name} {what}{frames}"
        ) from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != len(rows) or values.dtype.kind not in "biuf":
        raise _FeatureError(
            f"the feature function {name} gets a batch of observations and must return a row of "
            f"numbers for each. For {len(rows)} it returned {values.dtype} of shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise _FeatureError(f"the feature function {name} returned NaN or infinity.")
    return values


def _projected(basis: _Basis, count: int, rows: Array, rng: np.random.Generator) -> _Basis:
    """Random projections of the coordinates, each divided by its deviation in the pilot run."""
    values = clip_outliers(basis.coordinates(rows))
    spread = values.std(axis=0, dtype=np.float64)
    moved = spread > 0
    # Without a floor, a coordinate that was nearly constant in the pilot could dominate later.
    floor = np.median(spread[moved]) / 4 if moved.any() else 1.0
    spread = np.where(moved & ~basis.whole, spread, np.maximum(spread, floor))
    directions = rng.standard_normal((len(spread), count)) / spread[:, None]
    name = f"{count} random projections of {basis.name}"
    project = partial(_project, basis.coordinates, directions)
    whole = np.zeros(count, bool)
    return replace(_Basis.unbounded(name, project, "projection", whole), drawn=False)


def _project(coordinates: Coordinates, directions: Array, rows: Array) -> Array:
    return coordinates(rows) @ directions


def _grid(basis: _Basis, settings: CellSettings, sample: Sample, title: str) -> GridCells:
    low = basis.low if settings.low is None else _per_axis(settings.low, "low", basis)
    high = basis.high if settings.high is None else _per_axis(settings.high, "high", basis)
    if (low > high).any():
        raise InputError(f"cells.low {low.tolist()} is above cells.high {high.tolist()}.")
    open_ends = np.isinf([low, high])
    chosen = bool(basis.bins or settings.low or settings.high)
    unreliable = unreliable_bounds(low, high, basis.whole) & ~basis.categories & (not chosen)
    if open_ends.any() or unreliable.any():
        low, high, open_ends = learn_range(low, high, unreliable, basis.coordinates(sample()))
    open_ends |= basis.estimated & np.array([[settings.low is None], [settings.high is None]])

    varying = low < high
    measured = int((varying & ~basis.categories).sum())
    bins = np.where(varying, DEFAULT_BINS[min(measured, len(DEFAULT_BINS)) - 1], 1)
    values = np.floor(high) - np.ceil(low) + 1
    each_value = basis.categories | (basis.whole & (values <= MAX_WHOLE_VALUES))
    bins = np.where(each_value, np.maximum(values, 1), bins)
    if isinstance(settings.bins, int):
        bins = np.where(each_value, np.minimum(bins, settings.bins), varying * settings.bins)
    elif given := settings.bins or basis.bins:
        bins = _per_axis(given, "bins", basis)
    # Whole numbers sit in the middle of their bins, clear of any rounding at the edges.
    low, high = low - basis.whole / 2, high + basis.whole / 2
    axes = [
        CellAxis(basis.label(axis), float(low[axis]), float(high[axis]), max(1, int(bins[axis])))
        for axis in range(len(low))
    ]
    description = f"{title} of {' × '.join(str(axis.bins) for axis in axes)} on {basis.name}"
    if open_ends.any():
        description += ", with bounds from a pilot run and more bins beyond them"
    return GridCells(basis.coordinates, axes, description, open_ends, basis.marks, basis.drawn)


def _per_axis(values: Sequence[float], key: str, basis: _Basis) -> Array:
    axes = len(basis.low)
    if len(values) != axes and (len(values) != 1 or key == "bins"):
        raise InputError(
            f"cells.{key} has {len(values)} entries, but cells are made on {axes} numbers "
            f"({basis.name}). Give one for each, or choose others with cells.dimensions."
        )
    return np.broadcast_to(np.array(values, np.float64), axes)
