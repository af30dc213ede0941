"""A local working folder that is copied to a storage URI after every round."""

import logging
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count, groupby
from pathlib import Path

from distcov.errors import InputError, RunError
from distcov.storage.object_store import Store, refusal

LEASE = ".writer"
BEAT_SECONDS = 3.0
_MISSED_BEATS = 3

log = logging.getLogger(__name__)


class Lease:
    """The right to write under a URI.

    Object stores have no locks. So the writer keeps changing one small file, and a newcomer who
    sees it stand still takes over. A writer that was only stalled finds that out, and stops.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._owner = uuid.uuid4().hex.encode()
        if seen := store.read(LEASE):
            for _ in range(4 * _MISSED_BEATS):
                time.sleep(BEAT_SECONDS / 4)
                if store.read(LEASE) not in (seen, None):
                    raise InputError(f"another process is writing to {store.uri}")
        store.write(LEASE, self._owner)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="lease", daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        return (self._store.read(LEASE) or b"").startswith(self._owner)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):  # then it lapses
            if self.is_held():
                self._store.delete(LEASE)

    def _beat(self) -> None:
        for beat in count():
            if self._released.wait(BEAT_SECONDS):
                return
            with suppress(OSError):
                if self.is_held():
                    self._store.write(LEASE, b"%s %d" % (self._owner, beat))


class Mirror:
    """Fetches `contents` from `uri` into `folder`, and sends back what changes there."""

    def __init__(self, uri: str, name: str, contents: Collection[str]) -> None:
        self._store = Store(uri)
        self._reachable = True
        with ExitStack() as undo:
            with refusal(f"cannot write to {uri}"):
                self._lease = Lease(self._store)
            undo.callback(self._lease.release)
            self.folder = Path(tempfile.mkdtemp(prefix="distcov-"), name)
            undo.callback(shutil.rmtree, self.folder.parent)
            self._store.download(contents, self.folder)
            undo.pop_all()
        self._stored = self._versions()

    def sync(self) -> None:
        """Bring the store up to date. An outage does not stop the run: a later call catches up."""
        try:
            self._upload(final=False)
            self._reachable = True
        except OSError as error:
            if self._reachable:
                log.warning("Cannot write to %s, and will keep trying: %s", self._store.uri, error)
            self._reachable = False

    def close(self) -> None:
        try:
            self._upload(final=True)
        except (OSError, RunError) as error:
            raise RunError(
                f"cannot write to {self._store.uri}: {error}. The results are in {self.folder}."
            ) from None
        finally:
            self._lease.release()
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def _upload(self, final: bool) -> None:
        if not self._lease.is_held():
            raise RunError(f"another process took over {self._store.uri}")
        versions = self._versions()
        changed = [
            name
            for name, version in versions.items()
            if version != self._stored.get(name) and (final or not name.startswith("wandb/"))
        ]
        # In threads, also so that Ctrl-C cannot land between opening an object and filling it.
        with ThreadPoolExecutor(8) as threads:
            for _, names in groupby(sorted(changed, key=_turn), key=_turn):
                for name in threads.map(self._send, names):
                    self._stored[name] = versions[name]
        for name in self._stored.keys() - versions.keys():
            self._store.delete(name)
            del self._stored[name]

    def _send(self, name: str) -> str:
        self._store.write(name, (self.folder / name).read_bytes())
        return name

    def _versions(self) -> dict[str, tuple[int, ...]]:
        """For each file to mirror, numbers that change whenever it does."""
        versions: dict[str, tuple[int, ...]] = {}
        for path in self.folder.rglob("*"):
            with suppress(FileNotFoundError):  # W&B's process works in here too
                if path.is_file() and not path.is_symlink() and not path.name.startswith("."):
                    status = path.stat()
                    name = path.relative_to(self.folder).as_posix()
                    versions[name] = status.st_ino, status.st_size, status.st_mtime_ns
        return versions


def _turn(name: str) -> int:
    """The order in which a run folder is written, so that it is whole wherever an upload stops."""
    if name.endswith("summary.json"):
        return 3
    if name.endswith("checkpoint/index.json"):
        return 2
    return 1 if name.endswith("index.json") else 0
