"""The arguments of an environment as JSON values, which come back with their Python types.

A value that JSON lacks is a mapping with one key, such as `{"$tuple": [1, 1]}`. An argument that
could not be written without pickle is `{"$unsaved": "what it was"}`.

Users write these tags, and stored configs and datasets hold them, so no library's format can take
their place. Pickle could not be read by people, nor searched for secrets.
"""

import json
import math
import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Mapping
from dataclasses import fields
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec

from distcov.envs.loading.naming import find_callable, lasting_name
from distcov.errors import InputError
from distcov.redaction import is_secret

UNSAVED = "$unsaved"
MAX_CHARACTERS = 150_000
"""For the arguments of one call, as JSON. With more, config.yaml would be too large to read."""
MAX_DEPTH = 20
LISTED_NUMBERS = 256
"""A larger array is written as compressed bytes."""


class Unsaved(InputError):
    """An argument cannot be had from the config."""


def encode_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Encoding twice changes nothing, so a config may hold either form."""
    encoded, room = {}, MAX_CHARACTERS
    for name, value in arguments.items():
        try:
            encoded[name] = encode_value(value)
            size = len(json.dumps(encoded[name]))
        except Unsaved:
            size = room + 1
        if size > room:
            encoded[name] = {UNSAVED: type(value).__name__}
        else:
            room -= size
    return encoded


def decode_arguments(arguments: Mapping[str, Any], setting: str) -> dict[str, Any]:
    decoded = {}
    for name, value in arguments.items():
        try:
            decoded[name] = decode_value(value)
        except Unsaved as error:
            raise Unsaved(
                f"{setting}.{name} is {error}. Call distcov from Python, and pass env= with that "
                "value in it, as in env={'kwargs': {...}}. For env.kwargs, a function that makes "
                "the environment with its arguments will also do."
            ) from None
        except (ValueError, TypeError, KeyError, OverflowError, zlib.error) as error:
            raise InputError(f"{setting}.{name} cannot be read: {error}") from None
    return decoded


def is_encoded(value: Any) -> bool:
    """Whether `value` stands for one Python value, and is not a mapping of them."""
    return type(value) is dict and len(value) == 1 and next(iter(value)) in _DECODERS


def encode_value(
    value: Any, replaced: Callable[[Any], Any] = lambda value: value, depth: int = MAX_DEPTH
) -> Any:
    """`replaced` may put another value in the place of any that JSON lacks."""
    kind = type(value)  # not isinstance: a subclass would come back as its base
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return value
    if depth < 0:
        raise Unsaved(kind.__name__)
    if kind is list:
        return [encode_value(item, replaced, depth - 1) for item in value]
    if type(value := replaced(value)) is not dict or not all(map(_is_plain_key, value)):
        value = dict([_parts(value)])
    return {key: encode_value(item, replaced, depth - 1) for key, item in value.items()}


def _is_plain_key(key: Any) -> bool:
    return type(key) is str and key == key.strip()


def _parts(value: Any) -> tuple[str, Any]:
    """The tag of a value that JSON lacks, and the simpler value that it is rebuilt from."""
    kind = type(value)
    if kind is tuple:
        return "$tuple", list(value)
    if kind in (set, frozenset):
        return f"${kind.__name__}", sorted(value, key=repr)
    if kind is dict:  # a name stays a key, so that a secret under it is recognised
        return "$dict", [{k: v} if _is_plain_key(k) else [k, v] for k, v in value.items()]
    if kind in (float, complex):
        return f"${kind.__name__}", str(value)
    if kind in (range, slice):
        return f"${kind.__name__}", [value.start, value.stop, value.step]
    if kind is bytes:
        return "$bytes", urlsafe_b64encode(value).decode()
    if isinstance(value, Path):
        return "$path", str(value)
    if isinstance(value, np.dtype) and value.kind in "biufcSU":
        return "$dtype", str(value)
    if isinstance(value, np.generic):
        return "$scalar", np.asarray(value)
    if kind is np.ndarray and value.dtype.kind in "biufcSU":
        listed = value.size <= LISTED_NUMBERS
        data = value.ravel().tolist() if listed else zlib.compress(value.tobytes())
        return "$array", {"dtype": str(value.dtype), "shape": list(value.shape), "data": data}
    if isinstance(value, Enum):
        return "$enum", [kind, value.value]
    if isinstance(value, tuple) and hasattr(kind, "_make"):
        named = value._asdict()  # type: ignore[attr-defined]
        has_secret = any(is_secret(name, item) for name, item in named.items())
        return "$namedtuple", [kind, named if has_secret else list(value)]  # it is known by name
    if kind in (EnvSpec, WrapperSpec):
        given = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
        return f"${kind.__name__.lower()}", given
    if name := lasting_name(value):
        return "$import", name
    raise Unsaved(kind.__name__)


def decode_value(value: Any, depth: int = MAX_DEPTH) -> Any:
    if depth < 0:  # it was given from Python, and may contain itself
        return value
    if is_encoded(value):
        ((tag, content),) = value.items()
        return _DECODERS[tag](decode_value(content, depth - 1))
    if type(value) is list:
        return [decode_value(item, depth - 1) for item in value]
    if type(value) is dict:
        return {key: decode_value(item, depth - 1) for key, item in value.items()}
    return value


def _array(parts: dict[str, Any]) -> Any:
    data, dtype = parts["data"], np.dtype(parts["dtype"])
    if isinstance(data, bytes):
        data = np.frombuffer(zlib.decompress(data), dtype)
    return np.array(data, dtype).reshape(parts["shape"])


def _dict(entries: list[Any]) -> dict[Any, Any]:
    return dict(next(iter(each.items())) if isinstance(each, dict) else each for each in entries)


def _namedtuple(parts: list[Any]) -> Any:
    kind, items = parts
    return kind(**items) if isinstance(items, dict) else kind(*items)


def _imported(name: str) -> Any:
    try:
        return find_callable(str(name), "class or function")
    except InputError as error:
        raise Unsaved(f"{name}, which is not here ({str(error).rstrip('.')})") from None


def _unsaved(kind: str) -> Any:
    raise Unsaved(f"a value of the type {kind}, which config.yaml could not hold")


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "$tuple": tuple,
    "$set": set,
    "$frozenset": frozenset,
    "$dict": _dict,
    "$float": float,
    "$complex": complex,
    "$range": lambda parts: range(*parts),
    "$slice": lambda parts: slice(*parts),
    "$bytes": urlsafe_b64decode,
    "$path": Path,
    "$dtype": np.dtype,
    "$scalar": lambda array: array[()],
    "$array": _array,
    "$enum": lambda parts: parts[0](parts[1]),
    "$namedtuple": _namedtuple,
    "$envspec": lambda given: EnvSpec(**given),
    "$wrapperspec": lambda given: WrapperSpec(**given),
    "$import": _imported,
    UNSAVED: _unsaved,
}
