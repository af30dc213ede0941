"""The registry of savable classes. `distcov.storage.encoding` builds these and no others."""

import hashlib
from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)
CLASSES: dict[str, type] = {}
KINDS: dict[type, str] = {}


def storable(kind: str) -> Callable[[Class], Class]:
    """Let a frozen dataclass be saved. `kind` and the field names become part of the format."""

    def register(cls: Class) -> Class:
        CLASSES[kind], KINDS[cls] = cls, kind
        return cls

    return register


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
