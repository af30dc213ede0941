"""One writer for a folder: by the system's file lock, or where there is none, by a lease."""

import errno
import fcntl
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from distcov.errors import InputError

NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
BEAT_SECONDS, SILENT_BEATS = 2.0, 8
"""A holder rewrites its lease this often. After that many beats without a change, it is dead."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with (folder / ".lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise _taken(folder) from None
        except OSError as error:
            if error.errno not in NO_FLOCK:
                raise
        else:
            try:
                yield
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # a forked child may still have the file open
            return
    with _leased(folder / ".lease"):
        yield


@contextmanager
def _leased(lease: Path) -> Iterator[None]:
    """Nodes' clocks may differ, so a contender watches the lease instead of reading its age."""
    if (seen := _read(lease)) is not None and _is_held(lease, seen):
        raise _taken(lease.parent)
    if seen is not None and _read(lease) == seen:
        lease.unlink(missing_ok=True)
    stop, name = threading.Event(), f"{_machine()} {os.getpid()}"
    try:
        descriptor = os.open(lease, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        raise _taken(lease.parent) from None

    def beat() -> None:
        with suppress(OSError):  # the run's own writes name a full disk
            os.pwrite(descriptor, f"{name} {uuid.uuid4().hex}".encode(), 0)
            os.fsync(descriptor)

    def keep_beating() -> None:
        while not stop.wait(BEAT_SECONDS):
            beat()

    beat()
    (thread := threading.Thread(target=keep_beating, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        os.close(descriptor)
        lease.unlink(missing_ok=True)


def _is_held(lease: Path, seen: str) -> bool:
    machine, process, *_ = *seen.split(), "", ""
    if machine == _machine() and process.isdigit() and not psutil.pid_exists(int(process)):
        return False
    for _ in range(SILENT_BEATS):
        time.sleep(BEAT_SECONDS)
        if (now := _read(lease)) != seen:
            return now is not None
    return False


def _machine() -> str:
    """Containers may share a host's name, but not its process numbers."""
    with suppress(OSError):
        return f"{socket.gethostname()}/{Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def _read(lease: Path) -> str | None:
    with suppress(FileNotFoundError):
        return lease.read_text(errors="replace")
    return None


def _taken(folder: Path) -> InputError:
    return InputError(f"another process is writing to {folder}")
