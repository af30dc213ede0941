"""Action masks: where an environment gives one, and how its values are read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.spaces.actions import Actions
from distcov.spaces.layout import Group, Layout

USUAL_NAME = "action_mask"
TO_IGNORE = "To explore without a mask, set --env.action_mask=false."


@dataclass(frozen=True)
class Mask:
    """A mask travels in the row. One from `info` follows the observation's own columns."""

    name: str
    """A dotted field of the observation, or key of `info`."""
    in_info: bool
    columns: tuple[int, ...]
    """The mask's columns in a row, in the order of the actions."""

    @property
    def label(self) -> str:
        return f"info[{self.name}]" if self.in_info else self.name


def find_mask(
    observations: Layout,
    actions: Actions,
    wanted: str | bool | None,
    first_info: Callable[[], Mapping[str, Any]],
) -> Mask | None:
    """The mask that the setting `env.action_mask` asks for. `first_info` resets the environment."""
    if wanted is False or (wanted is None and not actions.mask_lengths):
        return None
    if not actions.mask_lengths:
        raise InputError("env.action_mask needs discrete actions, and these are a Box of floats.")
    name = wanted if isinstance(wanted, str) else USUAL_NAME
    fields = dict(_fields(observations, "", 0))
    found = [name] if name in fields else [each for each in fields if each.endswith(f".{name}")]
    if len(found) > 1:
        raise InputError(
            f"the fields {' and '.join(found)} could each be the action mask. Name one with "
            f"env.action_mask. {TO_IGNORE}"
        )
    if not found and wanted is None:
        return None
    try:
        if found:
            part, start = fields[found[0]]
            places = _flat(_numbered(part, start), actions.layout).astype(int)
            _check_length(len(places), actions)
            return Mask(found[0], False, tuple(places.tolist()))
        if (value := look_up(info := first_info(), name)) is None:
            raise InputError(
                f"env.action_mask is {name!r}, which is neither a field of the observation "
                f"({', '.join(fields) or 'it has none'}) nor a key of the info from reset() "
                f"({', '.join(map(str, info)) or 'it is empty'})."
            )
        size = len(read_mask(value, actions))
        return Mask(name, True, tuple(range(observations.size, observations.size + size)))
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        label = found[0] if found else f"info[{name}]"
        raise InputError(f"the action mask {label} {error}. {TO_IGNORE}") from None


def look_up(info: Any, name: str) -> Any:
    """The value of a key of `info`, which may be dotted, or None."""
    if not isinstance(info, Mapping):
        return None
    first, _, rest = name.partition(".")
    return info.get(name) if name in info or not rest else look_up(info.get(first), rest)


def read_mask(value: Any, actions: Actions, length: int | None = None) -> Array:
    """One mask as flat booleans. The text of a `ValueError` follows the mask's name."""
    try:
        flat = _flat(value, actions.layout)
    except (ValueError, TypeError):
        raise ValueError("is not made of numbers") from None
    _check_length(len(flat), actions)
    if length not in (None, len(flat)):
        raise ValueError(f"has {len(flat)} entries, and had {length} at first")
    return allowed_by(flat)


def allowed_by(values: Array) -> Array:
    """Negative values are refused: in a mask that is added to logits, 0 has the other meaning."""
    if not (sound := values >= 0).all():
        raise ValueError(f"holds {values[~sound][0]:g}, where 1 means legal and 0 illegal")
    return values > 0


def _check_length(length: int, actions: Actions) -> None:
    each, *joint = actions.mask_lengths
    if length not in actions.mask_lengths:
        needs = f"{each}, one for each "
        needs += "action" if actions.size == 1 else "value of each discrete part"
        needs += "".join(f", or {count}, one for each combination" for count in joint)
        raise ValueError(f"has {length} entries, but the action space needs {needs}")


def _flat(value: Any, actions: Layout | None) -> Array:
    """Nested masks in a line. A dict with the keys of a Dict of actions follows their order."""
    parts: dict[Any, Layout | None] = {}
    if isinstance(actions, Group):
        parts = dict(zip(actions.keys, actions.parts, strict=True))
    if isinstance(value, Mapping):
        keys = [key for key in parts if key in value] if value.keys() <= parts.keys() else value
        return np.concatenate([_flat(value[key], parts.get(key)) for key in keys])
    if isinstance(value, tuple | list) and not all(map(np.isscalar, value)):
        return np.concatenate([_flat(each, parts.get(key)) for key, each in enumerate(value)])
    if (array := np.asarray(value)).dtype.kind not in "biuf":
        raise TypeError(array.dtype)
    return array.ravel()


def _fields(layout: Layout, name: str, start: int) -> list[tuple[str, tuple[Layout, int]]]:
    """Every field at any depth, with its layout and its first column."""
    fields = []
    for key, part in layout.kept.items() if isinstance(layout, Group) else ():
        fields += [(f"{name}{key}", (part, start)), *_fields(part, f"{name}{key}.", start)]
        start += part.size
    return fields


def _numbered(layout: Layout, start: int) -> Any:
    """A value of `layout` that holds the numbers of its own columns."""
    if not isinstance(layout, Group):
        return np.arange(start, start + layout.size)
    starts = start + np.cumsum([0, *(part.size for part in layout.kept.values())])
    return dict(zip(layout.kept, map(_numbered, layout.kept.values(), starts), strict=True))
