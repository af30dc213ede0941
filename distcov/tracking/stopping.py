"""Stopping a run from another thread, when someone presses Stop in W&B."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Not SIGINT, whose handler belongs to the caller. This one is ignored if it arrives too late.
_SIGNAL = getattr(signal, "SIGURG", None)


class StoppedFromWandb(KeyboardInterrupt):
    """Ends a run as Ctrl-C does. A sweep catches it, and goes on with its other runs."""


def is_stopping() -> bool:
    """Whether this thread is cleaning up after a `KeyboardInterrupt`."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


class StopButton:
    """Any thread may call `press`. The code inside `armed` then gets `StoppedFromWandb`.

    The main thread gets it at once. Python delivers signals to no other thread, so any other gets
    it at its next `check`.
    """

    def __init__(self) -> None:
        self._pressed = self._armed = False
        self._thread: int | None = None

    def press(self) -> None:
        self._pressed = True
        if _SIGNAL and (thread := self._thread):
            signal.pthread_kill(thread, _SIGNAL)

    def check(self) -> None:
        if self._pressed and self._armed and not is_stopping():
            raise StoppedFromWandb

    @contextmanager
    def armed(self) -> Iterator[None]:
        if _SIGNAL and threading.current_thread() is threading.main_thread():
            handler = signal.signal(_SIGNAL, lambda *_: self.check())
            self._thread = threading.get_ident()
        try:
            self._armed = True
            self.check()
            yield
        except KeyboardInterrupt:
            if self._pressed:  # Ray's waits turn any subclass into a plain KeyboardInterrupt
                raise StoppedFromWandb from None
            raise
        finally:
            self._armed = False
            if _SIGNAL and self._thread:
                self._thread = None
                signal.signal(_SIGNAL, handler or signal.SIG_DFL)
