"""Stopping a run from another thread, when someone presses Stop in W&B."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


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

    Python can interrupt only the main thread, so any other gets it at its next `check`.
    """

    def __init__(self) -> None:
        self._pressed = False
        self._armed_in: threading.Thread | None = None

    def press(self) -> None:
        self._pressed = True
        if self._armed_in is threading.main_thread():
            _thread.interrupt_main()  # W&B's default is a real SIGINT, which Ray's workers block

    def check(self) -> None:
        if self._pressed and self._armed_in:
            raise StoppedFromWandb

    @contextmanager
    def armed(self) -> Iterator[None]:
        try:
            self._armed_in = threading.current_thread()
            yield
        except KeyboardInterrupt:
            if self._pressed:
                raise StoppedFromWandb from None
            raise
        finally:
            self._armed_in = None
