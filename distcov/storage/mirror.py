"""A local working folder that is copied to a storage URI after every round."""

import logging
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import count, groupby
from pathlib import Path

from distcov.errors import InputError, RunError
from distcov.storage.object_store import Store, refusal
from distcov.storage.snapshot import Snapshot, Version, versions_in

LEASE = ".writer"
BEAT_SECONDS = 3.0
_MISSED_BEATS = 3
_PARALLEL_FILES = 8  # also the most that an upload holds in memory

log = logging.getLogger(__name__)


class Lease:
    """The right to write under a URI.

    Object stores have no locks, so the writer rewrites one small file as a heartbeat. Another
    process takes over if the heartbeat stops. A writer that was only stalled sees the new owner
    in that file, and stops writing.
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
        self._access = threading.Lock()  # reading an object while it is rewritten can fail
        self._heart = threading.Thread(target=self._beat, name="lease", daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        with self._access:
            return (self._store.read(LEASE) or b"").startswith(self._owner)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):  # the lease then expires by itself
            if self.is_held():
                self._store.delete(LEASE)

    def _beat(self) -> None:
        for beat in count():
            if self._released.wait(BEAT_SECONDS):
                return
            with suppress(OSError):
                if self.is_held():
                    with self._access:
                        self._store.write(LEASE, b"%s %d" % (self._owner, beat))


class Mirror:
    """Downloads `contents` from `uri` into `folder`, and uploads what changes there.

    One background thread uploads snapshots of the folder, in order. A snapshot that is still
    waiting when the next is taken is dropped, so a slow store builds up no queue.
    """

    def __init__(
        self, uri: str, name: str, contents: Collection[str], patience: float, refuges: list[Path]
    ) -> None:
        """The last upload is tried for `patience` seconds. Then `folder` moves into a refuge."""
        self._patience, self._refuges = patience, [path.absolute() for path in refuges]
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
        # None stands for a file whose upload failed, and which may or may not be in the store.
        self._stored: dict[str, Version | None] = dict(versions_in(self.folder))
        self._uploader = ThreadPoolExecutor(1, thread_name_prefix="upload")
        self._latest: Future[None] | None = None
        self._taken_over = self._closed = False

    def start_sync(self) -> None:
        """Upload the folder as it is now, in the background. The caller may go on changing it."""
        self._check_owner()
        self._submit(final=False)

    def sync(self) -> None:
        """Bring the store up to date. An outage does not stop the run: a later call catches up."""
        self._submit(final=False).exception()
        self._check_owner()

    def close(self) -> None:
        """Wait until the store has everything, then remove the local folder."""
        try:
            try:
                self._upload_the_rest()
            finally:
                self._closed = True
                self._uploader.shutdown(cancel_futures=True)
                self._lease.release()
        except (OSError, RunError) as error:
            raise RunError(
                f"cannot write to {self._store.uri}: {error}. The results are in {self._rescued()}."
            ) from None
        except KeyboardInterrupt:
            log.warning("The upload was interrupted. The results are in %s.", self._rescued())
            raise
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def _upload_the_rest(self) -> None:
        deadline = time.monotonic() + self._patience
        for attempt in count():
            try:
                self._submit(final=True).result()
                return
            except OSError as error:
                if (left := deadline - time.monotonic()) <= 0:
                    raise
                if not attempt:
                    log.warning("The last upload failed, and is tried for %.0f s: %s", left, error)
                time.sleep(min(2**attempt, left, 30))

    def _rescued(self) -> Path:
        """Move the folder out of the temporary one, which the system or a scheduler may clear."""
        for refuge in self._refuges:
            with suppress(OSError):
                refuge.mkdir(parents=True, exist_ok=True)
                kept = Path(tempfile.mkdtemp(prefix=f"{self.folder.name}-", dir=refuge))
                shutil.copytree(self.folder, kept, symlinks=True, dirs_exist_ok=True)
                shutil.rmtree(self.folder.parent, ignore_errors=True)
                return kept
        return self.folder

    def _submit(self, final: bool) -> Future[None]:
        # W&B's files change all the time and are not needed to resume, so they go at the end.
        snapshot = Snapshot(self.folder, self._stored, without=() if final else ("wandb",))
        if self._latest:
            self._latest.cancel()  # has no effect on an upload that has begun
        self._latest = self._uploader.submit(self._upload if final else self._try_upload, snapshot)
        self._latest.add_done_callback(lambda _: snapshot.discard())
        return self._latest

    def _try_upload(self, snapshot: Snapshot) -> None:
        try:
            self._upload(snapshot)
            self._reachable = True
        except Exception as error:  # nobody waits for this thread's result
            if self._reachable and not (self._taken_over or self._closed):
                log.warning("Cannot write to %s, and will keep trying: %s", self._store.uri, error)
            self._reachable = False

    def _upload(self, snapshot: Snapshot) -> None:
        versions = snapshot.versions
        changed = [name for name, version in versions.items() if version != self._stored.get(name)]
        with ThreadPoolExecutor(_PARALLEL_FILES) as threads:
            for _, names in groupby(sorted(changed, key=_stage), key=_stage):
                self._confirm_lease()  # before each stage, since the one before may take long
                list(threads.map(partial(self._send, snapshot), names))
        if deleted := self._stored.keys() - versions.keys():
            self._confirm_lease()
        for name in sorted(deleted, key=_stage, reverse=True):
            self._store.delete(name)
            del self._stored[name]

    def _send(self, snapshot: Snapshot, name: str) -> None:
        if self._closed:
            raise InterruptedError("the upload was interrupted")
        self._stored[name] = None
        self._store.write(name, snapshot.read(name))
        self._stored[name] = snapshot.versions[name]

    def _confirm_lease(self) -> None:
        self._taken_over = self._taken_over or not self._lease.is_held()
        self._check_owner()

    def _check_owner(self) -> None:
        if self._taken_over:
            raise RunError(f"another process took over {self._store.uri}")


def _stage(name: str) -> int:
    """The upload order: data, indexes, the checkpoint's index, and the summary.

    So an index never names a file that the store lacks, wherever an upload stops.
    """
    if name.endswith("summary.json"):
        return 3
    if name.endswith("checkpoint/index.json"):
        return 2
    return 1 if name.endswith("index.json") else 0
