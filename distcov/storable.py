"""The registry of savable classes. `distcov.storage.encoding` builds these and no others."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Class = TypeVar("Class", bound=type)
CLASSES: dict[str, type] = {}
KINDS: dict[type, str] = {}


def storable(kind: str, *former_kinds: str) -> Callable[[Class], Class]:
    """Let a frozen dataclass be saved. `kind` and the field names become part of the format."""

    def register(cls: Class) -> Class:
        CLASSES.update(dict.fromkeys((kind, *former_kinds), cls))
        KINDS[cls] = kind
        return cls

    return register


@storable("retired", "codex_landmarks", "directions", "training", "head_values", "goal_values")
@dataclass(init=False)
class Retired:
    """Stands for a learner's state in a form that is no longer read. It is learned again."""

    def __init__(self, **fields: object) -> None:
        pass


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
