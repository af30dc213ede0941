"""Python values as JSON and named arrays, and back. Decoding runs no code that the data names.

Arrays and objects are named by a hash of their content. So what several policies share is stored
once, and equal values have equal encodings however they came to be.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pkgutil import resolve_name
from typing import Any, TypeAlias

import numpy as np

from distcov.algorithms.registry import ALGORITHMS, PLANNERS
from distcov.arrays import Array
from distcov.spaces import Spaces
from distcov.storable import CLASSES, KINDS, digest

Json: TypeAlias = Any

SPACES_KINDS = "spaces", "spaces_2", "spaces_3"
"""Earlier formats named the kind of `Spaces` by the fields that it had."""


@dataclass(frozen=True)
class Encoded:
    root: Json
    objects: dict[str, Json]
    """Each object comes after those it refers to."""
    arrays: Mapping[str, Array]


@dataclass(frozen=True)
class _Node:
    """An array or an object, with the nodes it refers to."""

    value: Any
    name: str
    content: Json
    children: tuple["_Node", ...] = ()


class Encoder:
    """Encodes a value that grows from call to call, and hashes only what is new in it."""

    def __init__(self) -> None:
        self._seen: dict[int, _Node] = {}

    def encode(self, value: Any) -> Encoded:
        pending: list[_Node] = []
        root = self._value(value, pending)
        live: dict[int, _Node] = {}

        def visit(node: _Node) -> None:
            if id(node.value) not in live:
                for child in node.children:
                    visit(child)
                live[id(node.value)] = node

        for node in pending:
            visit(node)
        self._seen = live
        nodes = live.values()
        return Encoded(
            root,
            objects={node.name: node.content for node in nodes if node.content is not None},
            arrays={node.name: node.value for node in nodes if node.content is None},
        )

    def _value(self, value: Any, found: list[_Node]) -> Json:
        match value:
            case np.generic():
                return self._value(value.item(), found)
            case float() if not math.isfinite(value):
                return {"float": repr(value)}
            case None | bool() | int() | float() | str():
                return value
            case tuple():
                return [self._value(item, found) for item in value]
            case list():
                return {"list": self._value(tuple(value), found)}
            case dict():
                return {"dict": self._value(tuple(value.items()), found)}
        if id(value) not in self._seen:
            self._seen[id(value)] = self._node(value)
        node = self._seen[id(value)]
        found.append(node)
        return {"array" if node.content is None else "object": node.name}

    def _node(self, value: Any) -> _Node:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False  # a later change in place would never be saved
            header = f"{value.dtype.str}{value.shape}".encode()
            return _Node(value, digest(header + value.tobytes()), None)
        children: list[_Node] = []
        if isinstance(value, Spaces):
            content = {"kind": "spaces", "fields": value.to_json()}
            if encoder := value.observations.encoder:
                content["encoder"] = self._value(encoder, children)
        elif type(value) in KINDS:
            values = {f.name: self._value(getattr(value, f.name), children) for f in fields(value)}
            content = {"kind": KINDS[type(value)], "fields": values}
        else:
            raise TypeError(f"cannot save a {type(value).__name__}: it is not marked @storable")
        return _Node(value, digest(json.dumps(content).encode()), content, tuple(children))


def decode(encoded: Encoded) -> Any:
    objects: dict[str, Any] = {}

    def value(item: Json) -> Any:
        match item:
            case list():
                return tuple(map(value, item))
            case {"object": name}:
                return objects[name]
            case {"array": name}:
                return encoded.arrays[name]
            case {"list": items}:
                return list(value(items))
            case {"dict": pairs}:
                return dict(value(pairs))
            case {"float": text}:
                return float(text)
        return item

    for name, content in encoded.objects.items():
        kind, stored = content["kind"], content["fields"]
        if kind in SPACES_KINDS:
            objects[name] = Spaces.from_json(stored).with_encoder(value(content.get("encoder")))
        else:
            objects[name] = _class_of(kind)(**{key: value(item) for key, item in stored.items()})
    return value(encoded.root)


def _class_of(kind: str) -> type:
    """A method registers its own classes, when it is imported."""
    rows = iter([*ALGORITHMS.values(), *PLANNERS.values()])
    while kind not in CLASSES:
        if not (row := next(rows, None)):
            raise ValueError(f"it holds an object of the unknown kind {kind!r}")
        resolve_name(row)
    return CLASSES[kind]
