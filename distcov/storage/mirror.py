"""A local working folder that is copied to a storage URI after every round.

`pyarrow.fs.copy_files` and fsspec's `rsync` send files in any order, so an upload that stops could
leave an index that names a missing file. The order here keeps the stored run resumable.
"""

import logging
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import count, groupby
from pathlib import Path

from distcov.errors import RunError
from distcov.storage.object_store import PARALLEL_FILES, STORE_ERRORS, Lease, ObjectStore

log = logging.getLogger(__name__)

Versions = dict[str, tuple[int, int, int]]
"""The size, inode and modification time of each file, by its path within the folder."""


class Mirror:
    """Downloads `contents` from `uri` into a temporary `folder`, and uploads what changes there.

    One background thread uploads snapshots of the folder, in order. A snapshot that is still
    waiting when the next is taken is dropped, so a slow store builds up no queue.
    """

    def __init__(self, uri: str, name: str, contents: Collection[str]) -> None:
        self._store = ObjectStore(uri)
        with ExitStack() as undo:
            self._lease = undo.enter_context(closing(Lease(self._store)))
            self.folder = Path(tempfile.mkdtemp(prefix="distcov-"), name)
            undo.callback(shutil.rmtree, self.folder.parent)
            self._store.download(contents, self.folder)
            undo.pop_all()
        self._stored = _versions_in(self.folder)
        self._uploader = ThreadPoolExecutor(1, thread_name_prefix="upload")
        self._latest: Future[None] = Future()  # so that there is always one to cancel
        self._failure: Exception | None = None
        self._closed = False

    def sync(self, wait: bool = True) -> None:
        """Upload the folder as it is now. An outage does not stop the run: a later call catches up.

        Without `wait`, the caller may go on changing the folder during the upload.
        """
        # W&B's files change all the time and are not needed to resume, so they go at the end.
        versions = _versions_in(self.folder, without="wandb")
        # Hard links keep the content, since files are replaced or appended to, but not rewritten.
        snapshot = Path(tempfile.mkdtemp(prefix=".snapshot-", dir=self.folder.parent))
        for name in self._changed(versions):
            _link(self.folder / name, snapshot / name)
        self._latest.cancel()  # has no effect on an upload that has begun
        self._latest = self._uploader.submit(self._try_upload, snapshot, versions)
        self._latest.add_done_callback(lambda _: shutil.rmtree(snapshot, ignore_errors=True))
        if wait:
            self._latest.result()
        if isinstance(self._failure, RunError):  # another process took over
            raise self._failure

    def close(self, patience: float, refuges: list[Path]) -> None:
        """Wait until the store has everything, then remove the local folder.

        If uploads fail for `patience` seconds, the folder moves into one of `refuges` instead.
        """
        try:
            try:
                self._upload_the_rest(patience)
            finally:
                self._closed = True
                self._uploader.shutdown(cancel_futures=True)
                self._lease.close()
        except (*STORE_ERRORS, RunError) as error:
            problem = f"cannot write to {self._store.uri}: {error}"
            raise RunError(f"{problem}. The results are in {self._rescue(refuges)}.") from None
        except KeyboardInterrupt:
            log.warning("The upload was interrupted. The results are in %s.", self._rescue(refuges))
            raise
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def _upload_the_rest(self, patience: float) -> None:
        self._latest.cancel()
        deadline = time.monotonic() + patience
        for attempt in count():
            try:
                self._uploader.submit(self._upload, self.folder, _versions_in(self.folder)).result()
                return
            except STORE_ERRORS as error:
                if (left := deadline - time.monotonic()) <= 0:
                    raise
                if not attempt:
                    log.warning("The last upload failed, and is tried for %.0f s: %s", left, error)
                time.sleep(min(2**attempt, left, 30))

    def _rescue(self, refuges: list[Path]) -> Path:
        """Move the folder out of the temporary one, which the system or a scheduler may clear."""
        for refuge in refuges:
            with suppress(OSError):
                refuge.mkdir(parents=True, exist_ok=True)
                kept = Path(tempfile.mkdtemp(prefix=f"{self.folder.name}-", dir=refuge))
                shutil.copytree(self.folder, kept, symlinks=True, dirs_exist_ok=True)
                shutil.rmtree(self.folder.parent, ignore_errors=True)
                return kept
        return self.folder

    def _try_upload(self, source: Path, versions: Versions) -> None:
        try:
            self._upload(source, versions)
            self._failure = None
        except Exception as error:  # nobody need wait for this thread's result
            if not (self._failure or self._closed or isinstance(error, RunError)):
                log.warning("Cannot write to %s, and will keep trying: %s", self._store.uri, error)
            self._failure = error

    def _upload(self, source: Path, versions: Versions) -> None:
        def send(name: str) -> None:
            if self._closed:
                raise InterruptedError("the upload was interrupted")
            self._stored[name] = (-1, -1, -1)  # a write that fails may or may not have arrived
            with (source / name).open("rb") as file:
                self._store.write(name, file.read(versions[name][0]))
            self._stored[name] = versions[name]

        with ThreadPoolExecutor(PARALLEL_FILES) as threads:
            for _, names in groupby(sorted(self._changed(versions), key=_stage), key=_stage):
                self._lease.confirm()  # before each stage, since the one before may take long
                list(threads.map(send, names))
        if deleted := self._stored.keys() - versions.keys():
            self._lease.confirm()
        for name in sorted(deleted, key=_stage, reverse=True):
            self._store.delete(name)
            del self._stored[name]

    def _changed(self, versions: Versions) -> list[str]:
        return [name for name, version in versions.items() if version != self._stored.get(name)]


def _stage(name: str) -> int:
    """The upload order: data, indexes, the checkpoint's index, and the summary."""
    if name.endswith("summary.json"):
        return 3
    if name.endswith("checkpoint/index.json"):
        return 2
    return 1 if name.endswith("index.json") else 0


def _versions_in(folder: Path, without: str = "") -> Versions:
    """Leaves out links, hidden files, and folders called `without`."""
    versions = {}
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name != without]
        for path in (Path(parent, name) for name in files if not name.startswith(".")):
            with suppress(FileNotFoundError):  # W&B's process works in here too
                if stat.S_ISREG((status := path.lstat()).st_mode):
                    version = status.st_size, status.st_ino, status.st_mtime_ns
                    versions[path.relative_to(folder).as_posix()] = version
    return versions


def _link(source: Path, link: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    try:
        link.hardlink_to(source)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, link)
