"""The files under a storage URI, through `pyarrow.fs`, and the lease of their one writer."""

import threading
import time
import uuid
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath
from urllib.parse import parse_qs

from pyarrow import ArrowException, fs

from distcov.errors import InputError, RunError

STORE_ERRORS = (OSError, ArrowException)
PARALLEL_FILES = 8
"""How many files are sent or fetched at once, and so the most that are in memory."""
GCS_RETRY_SECONDS = 10
"""How long one request to Google Cloud Storage is retried. Its client's default is 15 minutes."""
LEASE = ".writer"
BEAT_SECONDS, MISSED_BEATS = 3.0, 3

_ARROW_SCHEMES = ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs")
_AZURE = "abfs"


class ObjectStore:
    """Files, each named by its path below the URI. A failure is one of `STORE_ERRORS`."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        with as_input_error(f"cannot open {uri}"):
            self._files, root = fs.FileSystem.from_uri(arrow_uri(uri))
        self._root = PurePosixPath(root)

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        path = self._root / name
        content = self._get(path)
        if content == b"" and self._files.type_name == _AZURE:  # see `write`
            return self._get(_draft(path)) or self._get(path) or None
        return content

    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part. pyarrow has no such write."""
        path = self._root / name
        if self._files.type_name in ("s3", "gcs"):  # these show an object only once it is whole
            self._put(path, content)
        elif self._files.type_name == _AZURE:
            # A blob may not be renamed, and is empty from when pyarrow opens it until it closes
            # it. Meanwhile `read` takes the draft. An empty blob with no draft counts as missing.
            info = self._files.get_file_info(str(path))
            if info.size:  # otherwise a draft may hold the only copy, and must stay as it is
                self._put(_draft(path), content)
            self._put(path, content)
            if info.is_file:
                self._remove(_draft(path))
        else:
            self._files.create_dir(str(path.parent))
            self._put(_draft(path), content)
            self._files.move(str(_draft(path)), str(path))

    def delete(self, name: str) -> None:
        if self._files.type_name == _AZURE:
            self._remove(_draft(self._root / name))
        self._remove(self._root / name)

    def download(self, contents: Collection[str], folder: Path) -> None:
        """Copy the files and folders named in `contents` into `folder`."""

        def fetch(name: str) -> None:
            if (content := self.read(name)) is not None:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)

        folder.mkdir(parents=True, exist_ok=True)
        with as_input_error(f"cannot read {self.uri}"), ThreadPoolExecutor(PARALLEL_FILES) as pool:
            # Indexes first: if a run is still writing, every file that they name is already there.
            indexes = {name for name in self._names(contents) if name.endswith("index.json")}
            list(pool.map(fetch, indexes))
            list(pool.map(fetch, self._names(contents) - indexes))

    def _get(self, path: PurePosixPath) -> bytes | None:
        try:
            with self._files.open_input_stream(str(path), compression=None) as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def _put(self, path: PurePosixPath, content: bytes) -> None:
        with self._files.open_output_stream(str(path), compression=None) as file:
            file.write(content)

    def _remove(self, path: PurePosixPath) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_file(str(path))

    def _names(self, contents: Collection[str]) -> set[str]:
        top = self._files.get_file_info(fs.FileSelector(str(self._root), allow_not_found=True))
        found = [info for info in top if info.base_name in contents]
        for info in list(found):
            if info.type == fs.FileType.Directory:
                found += self._files.get_file_info(fs.FileSelector(info.path, recursive=True))
        files = [info for info in found if info.is_file and not info.base_name.endswith(".draft")]
        paths = [PurePosixPath(info.path) for info in files]
        # An object's key can hold "..", which would lead out of the local folder.
        return {str(path.relative_to(self._root)) for path in paths if ".." not in path.parts}


class Lease:
    """The right to write under a URI.

    Object stores have no locks, and `filelock` needs a mounted file system. So the writer rewrites
    one small file as a heartbeat, and another process takes over if that stops. A writer that was
    only stalled sees the new owner in the file, and stops writing.
    """

    def __init__(self, store: ObjectStore) -> None:
        self._store, self._owner = store, uuid.uuid4().hex.encode()
        with as_input_error(f"cannot write to {store.uri}"):
            seen = store.read(LEASE)
            for _ in range(4 * MISSED_BEATS if seen else 0):
                time.sleep(BEAT_SECONDS / 4)
                if store.read(LEASE) not in (seen, None):
                    raise InputError(f"another process is writing to {store.uri}")
            store.write(LEASE, self._owner)
        self._released = threading.Event()
        self._access = threading.Lock()  # reading an object while it is rewritten can fail
        self._heart = threading.Thread(target=self._beat, name="lease", daemon=True)
        self._heart.start()

    def confirm(self) -> None:
        """Raise `RunError` if another process has taken over."""
        with self._access:
            if not (self._store.read(LEASE) or b"").startswith(self._owner):
                raise RunError(f"another process took over {self._store.uri}")

    def close(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(RunError, *STORE_ERRORS):  # in an outage, the lease expires by itself
            self.confirm()
            self._store.delete(LEASE)

    def _beat(self) -> None:
        beats = count()
        while not self._released.wait(BEAT_SECONDS):
            with suppress(RunError, *STORE_ERRORS):
                self.confirm()
                with self._access:
                    self._store.write(LEASE, b"%s %d" % (self._owner, next(beats)))


@contextmanager
def as_input_error(what: str) -> Iterator[None]:
    """Report a store that cannot be used at all as bad input."""
    try:
        yield
    except InputError:
        raise
    except (*STORE_ERRORS, ValueError, ImportError) as error:
        raise InputError(f"{what}: {error}") from None


def arrow_uri(uri: str) -> str:
    """`uri` for pyarrow, which hands the schemes that it lacks to fsspec."""
    scheme, (folder, _, options) = uri.partition(":")[0].lower(), uri.partition("?")
    if scheme not in _ARROW_SCHEMES:
        return f"fsspec+{uri}"
    if "#" in uri:
        raise InputError(
            f"{uri} holds a #, and all that follows it would be ignored, including options such as "
            "endpoint_override. Write %23 for a # in a name."
        )
    if scheme in ("gs", "gcs") and "retry_limit_seconds" not in parse_qs(options):
        return f"{folder}?retry_limit_seconds={GCS_RETRY_SECONDS}&{options}".rstrip("&")
    return uri


def _draft(path: PurePosixPath) -> PurePosixPath:
    return path.with_name(f".{path.name}.draft")
