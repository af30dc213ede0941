"""The registry of savable classes. `distcov.storage.encoding` builds these and no others."""

import hashlib
from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)
CLASSES: dict[str, type] = {}
KINDS: dict[type, str] = {}
FORMATS: dict[str, int] = {}
"""The first format version that can hold each kind."""


def storable(kind: str, since: int = 1) -> Callable[[Class], Class]:
    """Let a frozen dataclass be saved. `kind` and the field names become part of the format."""

    def register(cls: Class) -> Class:
        CLASSES[kind], KINDS[cls], FORMATS[kind] = cls, kind, since
        return cls

    return register


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
