"""Long loops say how far they are, to whoever listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
Listener: TypeAlias = Callable[[str, int, int], None]
"""Is told what is being counted, how many are done, and how many there are."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tracked(items: Collection[Item], unit: str) -> Iterator[Item]:
    """`items`, each of which is one `unit` of work."""
    listener = _listener.get()
    for done, item in enumerate(items):
        if listener:
            listener(unit, done, len(items))
        yield item
    if listener:
        listener(unit, len(items), len(items))
