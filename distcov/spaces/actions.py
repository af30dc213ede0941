"""Actions as codes: an index into a finite set, a choice for each part, or a vector in [-1, 1]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.spaces.choices import Choices
from distcov.spaces.layout import Columns, Group, Layout

MAX_ACTIONS = 4096
"""With more combinations, each column is a part of its own. This then limits all their choices."""
MAX_ACTION_SIZE = 10_000
DEFAULT_LEVELS = 3
MAX_DEFAULT_ACTIONS = 27
"""A Box whose default levels would give more actions than this stays continuous."""


@dataclass(frozen=True)
class Actions:
    """An action space. A *code* is an int64 index if it is finite, else a float32 vector.

    For actions *in parts*, which have too many combinations to number, that vector holds the
    index of each column's level.
    """

    layout: Layout
    levels: tuple[tuple[float, ...], ...] | None
    """The values that each column takes; the last varies fastest. None: continuous."""

    def __post_init__(self) -> None:
        columns = self._columns
        if self.levels is None:
            if columns.whole.any():
                raise ValueError("only a Box of floats can be continuous")
        elif not _fits([len(values) for values in self.levels]) or any(
            min(values) < low or max(values) > high
            for values, low, high in zip(self.levels, columns.low, columns.high, strict=True)
        ):
            raise ValueError("the levels do not fit the action space")

    @cached_property
    def count(self) -> int | None:
        """None for actions that are continuous or in parts."""
        count = None if self.levels is None else math.prod(map(len, self.levels))
        return count if count and count <= MAX_ACTIONS else None

    @cached_property
    def in_parts(self) -> bool:
        return self.levels is not None and self.count is None

    @property
    def continuous(self) -> bool:
        return self.levels is None

    @cached_property
    def choices(self) -> Choices:
        """The columns of a policy's probabilities or values, unless actions are continuous."""
        return Choices((self.count,)) if self.count else self._by_column

    @property
    def width(self) -> int:
        """The length of `features`."""
        return self.size if self.continuous else self.choices.width

    @property
    def size(self) -> int:
        """The length of a code that is a vector."""
        return self.layout.size

    @property
    def groups(self) -> int:
        return self.count or 1

    @property
    def description(self) -> str:
        if self.levels is None:
            return f"continuous, {self.size} number{'s' * (self.size > 1)}"
        if self.in_parts:
            return f"in {self.size} parts, with {self.width} choices in all"
        if self._columns.discrete.all():
            return f"{self.count} discrete"
        if len(set(self.levels)) == 1 and len(self.levels[0]) <= 9:
            values = ", ".join(f"{value:g}" for value in self.levels[0])
            return f"{self.count}, from the levels {values}"
        return f"{self.count}, from {' × '.join(str(len(each)) for each in self.levels)} levels"

    @property
    def lacks_bounds(self) -> bool:
        return bool(np.isinf(self._columns.tight).any())

    def group(self, codes: Array) -> Array:
        """The column in which visits are counted. Actions that are not numbered share one."""
        if self.count is None:
            return np.zeros(codes.shape[:-1], np.int64)
        return np.asarray(codes, np.int64)

    def zeros(self, count: int) -> Array:
        """A batch of `count` codes, to be filled in."""
        return np.zeros(count, np.int64) if self.count else np.zeros((count, self.size), np.float32)

    def uniform(self, count: int, rng: np.random.Generator) -> Array:
        """The codes of `count` uniformly random actions."""
        if self.continuous:
            return rng.uniform(-1, 1, (count, self.size)).astype(np.float32)
        if self.in_parts:
            return rng.integers(self.choices.sizes, size=(count, self.size)).astype(np.float32)
        return rng.integers(self.groups, size=count)

    def best(self, values: Array) -> Array:
        """The codes of the actions with the highest of (n, width) `values`."""
        best = self.choices.best(values)
        return best.astype(np.float32) if self.in_parts else best[:, 0]

    def draw(self, weights: Array, rng: np.random.Generator) -> Array:
        """Codes, with each choice drawn in proportion to its weight."""
        return self.best(weights / (rng.standard_exponential(weights.shape) + 1e-300))

    def features(self, codes: Array) -> Array:
        """(n, width) inputs for a network: one-hot for each part, or the continuous code."""
        return codes.clip(-1, 1) if self.continuous else self.choices.one_hot(codes)

    @cached_property
    def mask_lengths(self) -> tuple[int, ...]:
        """A mask has an entry for each value of each discrete column, or for each action."""
        if not self._columns.whole.any():
            return ()
        each = int(self._maskable.sum())
        joint = self.count if self._columns.whole.all() else None
        return (each,) if joint in (None, each) else (each, self.groups)

    def legal(self, masks: Array) -> Array:
        """(n, width): the choices that a batch of flat boolean masks allows."""
        if self.size == 1 or masks.shape[1] != self.mask_lengths[0]:
            return masks
        allowed = np.ones((len(masks), len(self._maskable)), bool)
        allowed[:, self._maskable] = masks
        return allowed if self.in_parts else self._by_column.combined(allowed)

    def allows(self, legal: Array, codes: Array) -> Array:
        """(n,): whether each action is legal."""
        return np.take_along_axis(legal, self.choices.columns(codes), axis=1).min(axis=1)

    def any_legal(self, legal: Array) -> Array:
        """(n,): whether each row has a legal action."""
        return self.choices.totals(legal).min(axis=1) > 0

    def clipped(self, codes: Array) -> Array:
        """A copy of `codes` within their range, which is what `restore` gives the environment."""
        return codes.copy() if self.levels is not None else np.nan_to_num(codes).clip(-1, 1)

    def restore(self, codes: Array) -> Any:
        """The batch of actions, each inside the environment's own space and of its dtype."""
        if self.in_parts:
            values = self._levels_in_line[codes.astype(np.int64) + self.choices.starts]
            return self.layout.restore(values)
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
            if self.in_parts:
                return np.stack(digits, axis=1).astype(np.float32)
            return np.ravel_multi_index(digits, list(map(len, self.levels)))
        low, high = self._range
        radius = np.where(low < high, (high - low) / 2, 1)
        return ((values - (high + low) / 2) / radius).astype(np.float32)

    def require_finite(self, who: str) -> int:
        if self.count is None:
            raise self.not_finite(who)
        return self.count

    def not_finite(self, who: str) -> InputError:
        """The error for `who`, which needs numbered actions."""
        if self.in_parts:
            return InputError(
                f"{who} needs a set of at most {MAX_ACTIONS:,} actions, and these are "
                f"{self.description}."
            )
        return InputError(
            f"{who} needs a finite set of actions, and these are continuous. Set "
            "--env.actions=finite, and with --env.levels the values of each dimension."
        )

    @cached_property
    def _columns(self) -> Columns:
        return Columns.of(self.layout)

    @cached_property
    def _by_column(self) -> Choices:
        if self.levels is None:
            raise TypeError("continuous actions have no choices")
        return Choices(tuple(map(len, self.levels)))

    @cached_property
    def _maskable(self) -> Array:
        return self._columns.whole.repeat(self._by_column.sizes)

    @cached_property
    def _levels_in_line(self) -> Array:
        return np.concatenate(self.levels or ())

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
    reach: float | None = None,
) -> Actions:
    """The actions that policies will choose among. See `EnvSettings` for the arguments."""
    if layout.size > MAX_ACTION_SIZE:
        raise InputError(
            f"one action has {layout.size:,} numbers, and the limit is {MAX_ACTION_SIZE:,}. "
            "Offer fewer through a wrapper (env.wrappers)."
        )
    if reach and np.isfinite(Columns.of(layout).tight).all():
        raise InputError("env.action_range is for actions without bounds, and these all have them.")
    layout = with_range(layout, reach) if reach else layout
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
    if count > MAX_ACTIONS and not columns.whole.any():
        raise InputError(
            f"there would be {count:,.6g} actions, and the limit is {MAX_ACTIONS:,}. "
            "Use fewer env.levels, or --env.actions=continuous."
        )
    if not _fits(counts.astype(float).tolist()):
        what = "actions" if len(counts) == 1 else "choices in all the parts of an action"
        raise InputError(
            f"there would be {counts.sum():,.6g} {what}, and the limit is {MAX_ACTIONS:,}. "
            "Offer fewer through a wrapper (env.wrappers)."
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


def _fits(sizes: Sequence[float]) -> bool:
    """Whether columns with this many levels can be numbered, or else be parts."""
    return min(sizes) > 0 and min(math.prod(sizes), sum(sizes)) <= MAX_ACTIONS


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


def with_range(layout: Any, reach: float) -> Any:
    """An action layout whose missing bounds are those of `env.action_range`."""
    if isinstance(layout, Group):
        return replace(
            layout, parts=tuple(part and with_range(part, reach) for part in layout.parts)
        )
    if np.isfinite((columns := Columns.of(layout)).tight).all():
        return layout
    low, high = _usable_range(columns, math.ceil(reach) if columns.whole.all() else reach)
    return replace(layout, low=tuple(low.tolist()), high=tuple(high.tolist()))


def _usable_range(columns: Columns, reach: float = 1) -> tuple[Array, Array]:
    """Finite bounds. A missing one is ± `reach`, moved out if needed to give twice that width."""
    low, high = columns.tight
    low = np.where(np.isfinite(low), low, np.minimum(-reach, high - 2 * reach))
    return low, np.where(np.isfinite(high), high, np.maximum(reach, low + 2 * reach))
