"""Actions as codes: an index into a finite set, or a vector in [-1, 1]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.spaces.layout import Columns, Layout

MAX_ACTIONS = 4096
DEFAULT_LEVELS = 3
MAX_DEFAULT_ACTIONS = 27
"""A Box whose default levels would give more actions than this stays continuous."""


@dataclass(frozen=True)
class Actions:
    """An action space. A *code* is an int64 index if it is finite, else a float32 vector."""

    layout: Layout
    levels: tuple[tuple[float, ...], ...] | None
    """The values that each column takes; the last varies fastest. None: continuous."""

    def __post_init__(self) -> None:
        columns = self._columns
        if self.levels is None:
            if columns.whole.any():
                raise ValueError("only a Box of floats can be continuous")
        elif not 0 < math.prod(map(len, self.levels)) <= MAX_ACTIONS or any(
            min(values) < low or max(values) > high
            for values, low, high in zip(self.levels, columns.low, columns.high, strict=True)
        ):
            raise ValueError("the levels do not fit the action space")

    @cached_property
    def count(self) -> int | None:
        return None if self.levels is None else math.prod(map(len, self.levels))

    @property
    def size(self) -> int:
        """The length of a continuous code."""
        return self.layout.size

    @property
    def groups(self) -> int:
        return self.count or 1

    @property
    def description(self) -> str:
        if self.levels is None:
            return f"continuous, {self.size} number{'s' * (self.size > 1)}"
        if self._columns.discrete.all():
            return f"{self.count} discrete"
        if len(set(self.levels)) == 1 and len(self.levels[0]) <= 9:
            values = ", ".join(f"{value:g}" for value in self.levels[0])
            return f"{self.count}, from the levels {values}"
        return f"{self.count}, from {' × '.join(str(len(each)) for each in self.levels)} levels"

    def group(self, codes: Array) -> Array:
        """The column in which visits are counted. All continuous actions share one."""
        if self.levels is None:
            return np.zeros(codes.shape[:-1], np.int64)
        return np.asarray(codes, np.int64)

    def uniform(self, count: int, rng: np.random.Generator) -> Array:
        """The codes of `count` uniformly random actions."""
        if self.count is None:
            return rng.uniform(-1, 1, (count, self.size)).astype(np.float32)
        return rng.integers(self.count, size=count)

    def clipped(self, codes: Array) -> Array:
        """A copy of `codes` within their range, which is what `restore` gives the environment."""
        return codes.copy() if self.levels is not None else np.nan_to_num(codes).clip(-1, 1)

    def restore(self, codes: Array) -> Any:
        """The batch of actions, each inside the environment's own space and of its dtype."""
        if self.levels is not None:
            return self.layout.restore(self._table.take(codes, axis=0))
        low, high = self._range
        values = (high + low) / 2 + (high - low) / 2 * np.nan_to_num(codes)
        return self.layout.restore(np.clip(values, low, high))

    def encode(self, batch: Any) -> Array:
        """The codes of a batch of actions in the environment's own space, at the nearest levels."""
        values = np.hstack(self.layout.flatten(batch))
        if self.levels is not None:
            columns = zip(values.T, self.levels, strict=True)
            digits = [np.abs(column[:, None] - levels).argmin(axis=1) for column, levels in columns]
            return np.ravel_multi_index(digits, list(map(len, self.levels)))
        low, high = self._range
        radius = np.where(low < high, (high - low) / 2, 1)
        return ((values - (high + low) / 2) / radius).astype(np.float32)

    def require_finite(self, who: str) -> int:
        if self.count is None:
            raise InputError(
                f"{who} needs a finite set of actions, and these are continuous. Set "
                "--env.actions=finite, and with --env.levels the values of each dimension."
            )
        return self.count

    @cached_property
    def _columns(self) -> Columns:
        return Columns.of(self.layout)

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        return _usable_range(self._columns)

    @cached_property
    def _table(self) -> Array:
        return np.array(list(product(*self.levels or ())))


def choose_actions(
    layout: Layout,
    kind: Literal["auto", "finite", "continuous"] = "auto",
    levels: int | Sequence[float] | None = None,
) -> Actions:
    """The actions that policies will choose among. See `EnvSettings` for the arguments."""
    columns = Columns.of(layout)
    if kind == "continuous" and columns.whole.any():
        raise InputError("env.actions is 'continuous', but this action space is discrete.")
    if levels is not None and (kind == "continuous" or columns.discrete.all()):
        raise InputError("env.levels is for a Box of actions that is to be made finite.")
    low, high = _usable_range(columns)
    every_value = columns.discrete | (columns.whole & (high - low < MAX_ACTIONS) & (levels is None))
    wanted = DEFAULT_LEVELS if levels is None else levels
    per_column = wanted if isinstance(wanted, int) else len(wanted)
    counts = np.where(every_value, high - low + 1, np.where(low < high, per_column, 1))
    count = math.prod(counts.astype(float).tolist())

    free = kind == "auto" and levels is None and not columns.whole.any()
    if kind == "continuous" or (free and count > MAX_DEFAULT_ACTIONS):
        return Actions(layout, None)
    if count > MAX_ACTIONS:
        advice = "Offer fewer through a wrapper (env.wrappers)."
        if not columns.whole.any():
            advice = "Use fewer env.levels, or --env.actions=continuous."
        raise InputError(
            f"there would be {count:,.6g} actions, and the limit is {MAX_ACTIONS:,}. {advice}"
        )

    chosen = []
    dtypes = [leaf.dtype for _, leaf in layout.leaves() for _ in range(leaf.size)]
    for column, dtype in enumerate(dtypes):
        if every_value[column] or isinstance(wanted, int) or low[column] == high[column]:
            values = np.linspace(low[column], high[column], int(counts[column]))
            values = values.round() if columns.whole[column] else values
        else:
            values = _given_levels(wanted, dtype, columns.low[column], columns.high[column])
        chosen.append(tuple(dict.fromkeys(values.tolist())))
    return Actions(layout, tuple(chosen))


def _given_levels(levels: Sequence[float], dtype: str, low: float, high: float) -> Array:
    values = np.array(levels, np.float64)
    whole = not dtype.startswith("float")
    # Rounded as the bounds were, so that the level 0.1 lies in a float32 Box that ends at 0.1.
    rounded = values if whole else values.astype(dtype).astype(np.float64)
    if ((rounded < low) | (rounded > high) | (whole & (values % 1 != 0))).any():
        raise InputError(
            f"env.levels {list(levels)} must lie in the action space: {dtype} from {low:g} to "
            f"{high:g}. A single number, such as --env.levels=5, spreads that many evenly."
        )
    return rounded


def _usable_range(columns: Columns) -> tuple[Array, Array]:
    """Finite bounds. A missing one is -1 or 1, moved out if needed to give a width of 2."""
    low, high = columns.tight
    low = np.where(np.isfinite(low), low, np.minimum(-1, high - 2))
    return low, np.where(np.isfinite(high), high, np.maximum(1, low + 2))
