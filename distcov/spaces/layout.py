"""A Gymnasium space as plain data: which numbers it holds, and where each sits in a flat row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from gymnasium import Space, spaces

from distcov.arrays import Array
from distcov.errors import InputError

MAX_SIZE = 1_000_000
"""Maximum size of one observation or action. A 512 × 512 colour image has 786,432."""

LOOSE_BOUND = 1e9
"""Bounds this far out, such as ±3.4e38 or the largest integer, are treated as unbounded."""

DType: TypeAlias = Literal[
    "bool", "float16", "float32", "float64",
    "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64",
]  # fmt: skip


@dataclass(frozen=True)
class Leaf:
    """One array. A `box` holds quantities; a `discrete` one holds categories, counted from 0."""

    kind: Literal["box", "discrete"]
    shape: tuple[int, ...]
    dtype: DType
    low: tuple[float | None, ...]
    """One bound per number, or one for all. None is no bound."""
    high: tuple[float | None, ...]

    def __post_init__(self) -> None:
        if min(self.shape, default=0) < 0 or self.size > MAX_SIZE:
            raise ValueError(f"the shape {self.shape} is out of range")
        if {len(self.low), len(self.high)} - {1, self.size}:
            raise ValueError(f"the bounds do not fit the shape {self.shape}")
        if self.kind == "discrete" and None in self.low + self.high:
            raise ValueError("a discrete space needs bounds")
        if np.greater(*self.bounds).any():
            raise ValueError("a lower bound is above its upper bound")

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        low = [-math.inf if bound is None else bound for bound in self.low]
        high = [math.inf if bound is None else bound for bound in self.high]
        return np.broadcast_to(low, self.size), np.broadcast_to(high, self.size)

    @cached_property
    def _start(self) -> Array | None:
        low = self.bounds[0]
        return low.astype(np.int64) if self.kind == "discrete" and low.any() else None

    def leaves(self, name: str = "") -> list[tuple[str, "Leaf"]]:
        return [(name, self)]

    def snapshot(self, value: Any) -> Any:
        """A copy, safe from an environment that reuses its arrays."""
        kind = type(value)
        if kind is np.ndarray:
            return value.copy()
        return value if kind is int or kind is np.int64 else np.array(value)

    def flatten(self, values: Any) -> list[Array]:
        array = np.asarray(values)
        if array.shape[1:] != self.shape and array.shape != (0,):
            raise ValueError(f"it has shape {array.shape[1:]}, but its space has {self.shape}")
        if array.dtype.kind not in "biuf":
            raise ValueError("it is not made of numbers")
        array = array.reshape(len(array), self.size)
        return [array if self._start is None else array - self._start]

    def restore(self, rows: Array) -> Any:
        if self._start is not None:
            rows = rows.astype(np.int64) + self._start
        return rows.astype(self.dtype).reshape(rows.shape[:-1] + self.shape)


@dataclass(frozen=True)
class Group:
    """A Dict or a Tuple. A part that is None is text, which is left out."""

    kind: Literal["dict", "tuple"]
    keys: tuple[str | int, ...]
    parts: tuple["Leaf | Group | None", ...]

    def __post_init__(self) -> None:
        if len(self.keys) != len(self.parts):
            raise ValueError("every part needs one key")

    @cached_property
    def kept(self) -> dict[Any, "Layout"]:
        return {key: part for key, part in zip(self.keys, self.parts, strict=True) if part}

    @cached_property
    def size(self) -> int:
        return sum(part.size for part in self.kept.values())

    def leaves(self, name: str = "") -> list[tuple[str, Leaf]]:
        """Each array with its dotted name, in the order of a row."""
        return [leaf for key, part in self.kept.items() for leaf in part.leaves(_dotted(name, key))]

    def without(self, field: str, name: str = "") -> "Group":
        """With a dotted field left out, as text is."""
        parts: list[Layout | None] = []
        for key, part in zip(self.keys, self.parts, strict=True):
            inner = part.without(field, _dotted(name, key)) if isinstance(part, Group) else part
            parts.append(None if _dotted(name, key) == field else inner)
        return Group(self.kind, self.keys, tuple(parts))

    def text_fields(self, name: str = "") -> list[str]:
        names = []
        for key, part in zip(self.keys, self.parts, strict=True):
            if part is None:
                names.append(_dotted(name, key))
            elif isinstance(part, Group):
                names += part.text_fields(_dotted(name, key))
        return names

    def snapshot(self, value: Any) -> Any:
        return {key: part.snapshot(value[key]) for key, part in self.kept.items()}

    def flatten(self, values: Any) -> list[Array]:
        """Blocks of columns, from a sequence of values or from one value of stacked arrays."""
        stacked = isinstance(values, Mapping) or self._is_stacked_tuple(values)
        return [
            block
            for key, part in self.kept.items()
            for block in part.flatten(values[key] if stacked else [value[key] for value in values])
        ]

    def _is_stacked_tuple(self, values: Any) -> bool:
        def fits(value: Any) -> bool:
            return isinstance(value, tuple) and len(value) == len(self.parts)

        return self.kind == "tuple" and fits(values) and not all(map(fits, values))

    def restore(self, rows: Array) -> Any:
        restored, start = {}, 0
        for key, part in self.kept.items():
            restored[key] = part.restore(rows[..., start : start + part.size])
            start += part.size
        return restored if self.kind == "dict" else tuple(map(restored.get, self.keys))


Layout: TypeAlias = Leaf | Group


@dataclass(frozen=True, eq=False)
class Columns:
    """What is known of each column of a row. Every array is (size,)."""

    low: Array
    """The least value in a row, where categories count from 0. Infinite if there is no bound."""
    high: Array
    discrete: Array
    whole: Array
    """Whether the column holds integers."""

    @classmethod
    def of(cls, layout: Layout) -> "Columns":
        leaves = [leaf for _, leaf in layout.leaves()]
        sizes = [leaf.size for leaf in leaves]
        low, high = np.concatenate([leaf.bounds for leaf in leaves], axis=1).astype(np.float64)
        discrete = np.repeat([leaf.kind == "discrete" for leaf in leaves], sizes)
        whole = np.repeat([not leaf.dtype.startswith("float") for leaf in leaves], sizes)
        start = np.where(discrete, low, 0)
        return cls(low - start, high - start, discrete, whole)

    @property
    def are_bytes(self) -> bool:
        """Whether uint8 holds every value of every column."""
        return bool((self.whole & (self.low >= 0) & (self.high <= 255)).all())

    @cached_property
    def tight(self) -> tuple[Array, Array]:
        """The bounds, with any beyond ±`LOOSE_BOUND` made infinite."""
        loose = ~self.discrete & (self.high / 2 - self.low / 2 >= LOOSE_BOUND / 2)
        return (
            np.where(loose & (self.low <= -LOOSE_BOUND), -np.inf, self.low),
            np.where(loose & (self.high >= LOOSE_BOUND), np.inf, self.high),
        )


def describe(space: Space[Any], what: str) -> Layout:
    """The layout of the `what` ("observation" or "action") space."""
    layout = _describe(space, what)
    if layout is None or layout.size == 0:
        raise InputError(f"the {what} space holds no numbers: {space}. Add a wrapper that does.")
    _check_size(layout.size, what)
    return layout


def unstack(batch: Any) -> Sequence[Any]:
    """Split a batch (an array, or a dict or tuple of them) into single values for `env.step`."""
    if isinstance(batch, np.ndarray):
        return batch.tolist() if batch.ndim == 1 and batch.dtype.kind in "iu" else list(batch)
    if isinstance(batch, dict):
        rows = zip(*map(unstack, batch.values()), strict=True)
        return [dict(zip(batch, row, strict=True)) for row in rows]
    return list(zip(*map(unstack, batch), strict=True))


def _describe(space: Space[Any], what: str) -> Layout | None:
    match space:
        case spaces.Dict():
            keys = tuple(key if isinstance(key, int) else str(key) for key in space.spaces)
            return Group("dict", keys, tuple(_describe(part, what) for part in space.values()))
        case spaces.Tuple():
            parts = tuple(_describe(part, what) for part in space.spaces)
            return Group("tuple", tuple(range(len(parts))), parts)
        case spaces.Box():
            return _leaf("box", space, what, space.low, space.high)
        case spaces.Discrete():
            return _leaf("discrete", space, what, space.start, int(space.start) + int(space.n) - 1)
        case spaces.MultiDiscrete():
            return _leaf("discrete", space, what, space.start, space.start + (space.nvec - 1))
        case spaces.MultiBinary():
            return _leaf("discrete", space, what, 0, 1)
    if what == "observation" and getattr(getattr(space, "dtype", None), "kind", None) in ("U", "S"):
        return None
    raise InputError(
        f"the {what} space holds a {type(space).__module__}.{type(space).__name__}. Use "
        "Gymnasium's Box, Discrete, MultiDiscrete, MultiBinary, Tuple or Dict, if need be "
        "through a wrapper (env.wrappers)."
    )


def _leaf(kind: Any, space: Space[Any], what: str, low: Any, high: Any) -> Leaf:
    shape = tuple(int(length) for length in space.shape or ())
    _check_size(math.prod(shape), what)
    dtype: Any = np.dtype(space.dtype).name
    if dtype not in get_args(DType):
        raise InputError(f"the {what} space has the type {dtype}. Use float64 or a narrower one.")
    return Leaf(kind, shape, dtype, _compact(low), _compact(high))


def _compact(bound: Any) -> tuple[float | None, ...]:
    flat = np.ravel(bound)
    distinct = flat[:1] if (flat == flat[:1]).all() else flat
    return tuple(float(value) if math.isfinite(value) else None for value in distinct.tolist())


def _check_size(size: int, what: str) -> None:
    if size > MAX_SIZE:
        raise InputError(
            f"one {what} has {size:,} numbers, and the limit is {MAX_SIZE:,}. "
            "Shrink it with a wrapper (env.wrappers)."
        )


def _dotted(name: str, key: str | int) -> str:
    return f"{name}.{key}" if name else str(key)
