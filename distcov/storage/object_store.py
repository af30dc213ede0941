"""The files under a storage URI, through pyarrow or any fsspec file system."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from urllib.parse import parse_qs

from pyarrow import ArrowException, fs

from distcov.errors import InputError

GCS_RETRY_SECONDS = 10
"""How long one request to Google Cloud Storage is retried. Its client's default is 15 minutes."""

_ARROW_SCHEMES = ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs")
_ATOMIC_WRITES = ("s3", "gcs")  # these show an object only once it is complete
_AZURE = "abfs"


class Store:
    """Files are named by their path below the URI. A failure is an `OSError`."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        with refusal(f"cannot open {uri}"):
            self._files, root = _file_system(uri)
        self._root = PurePosixPath(root)

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        path = self._root / name
        with _os_errors():
            content = self._get(path)
            if content == b"" and self._files.type_name == _AZURE:  # see `_write_blob`
                return self._get(_draft(path)) or self._get(path) or None
            return content

    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""
        path = self._root / name
        with _os_errors():
            if self._files.type_name in _ATOMIC_WRITES:
                self._put(path, content)
            elif self._files.type_name == _AZURE:
                self._write_blob(path, content)
            else:
                self._files.create_dir(str(path.parent))
                self._put(_draft(path), content)
                self._files.move(str(_draft(path)), str(path))

    def delete(self, name: str) -> None:
        with _os_errors():
            if self._files.type_name == _AZURE:
                self._remove(_draft(self._root / name))
            self._remove(self._root / name)

    def download(self, contents: Collection[str], folder: Path) -> bool:
        """Copy the files and folders named in `contents` into `folder`. False if there are none."""

        def fetch(name: str) -> None:
            if (content := self.read(name)) is not None:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)

        folder.mkdir(parents=True, exist_ok=True)
        with refusal(f"cannot read {self.uri}"), ThreadPoolExecutor(8) as threads:
            # Indexes first: if a run is still writing, every file that they name is already there.
            indexes = {name for name in self._names(contents) if name.endswith("index.json")}
            list(threads.map(fetch, indexes))
            list(threads.map(fetch, self._names(contents) - indexes))
        return any(folder.iterdir())

    def _write_blob(self, path: PurePosixPath, content: bytes) -> None:
        """Write to Azure, which cannot rename a blob unless it has a hierarchical namespace.

        pyarrow empties a blob on opening it, and commits all of its content on closing it. So
        before a blob is replaced, the new content goes into a draft, which `read` uses while the
        blob is empty. An empty blob without a draft counts as missing.
        """
        info = self._files.get_file_info(str(path))
        if info.size:  # otherwise a draft may hold the only copy, and must stay as it is
            self._put(_draft(path), content)
        self._put(path, content)
        if info.is_file:
            self._remove(_draft(path))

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


@contextmanager
def refusal(what: str) -> Iterator[None]:
    """Report a store that cannot be used at all as bad input."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, ImportError, ArrowException) as error:
        raise InputError(f"{what}: {error}") from None


@contextmanager
def _os_errors() -> Iterator[None]:
    """pyarrow reports some of a store's failures with exceptions of its own."""
    try:
        yield
    except ArrowException as error:
        raise OSError(str(error)) from error


def _draft(path: PurePosixPath) -> PurePosixPath:
    return path.with_name(f".{path.name}.draft")


def _arrow_uri(uri: str) -> str:
    """`uri` as it is handed to pyarrow."""
    if "#" in uri:
        raise InputError(
            f"{uri} holds a #, and all that follows it would be ignored, including options such as "
            "endpoint_override. Write %23 for a # in a name."
        )
    folder, _, options = uri.partition("?")
    if uri.lower().startswith(("gs:", "gcs:")) and "retry_limit_seconds" not in parse_qs(options):
        return f"{folder}?retry_limit_seconds={GCS_RETRY_SECONDS}&{options}".rstrip("&")
    return uri


def _file_system(uri: str) -> tuple[fs.FileSystem, str]:
    if uri.partition(":")[0].lower() in _ARROW_SCHEMES:
        files, root = fs.FileSystem.from_uri(_arrow_uri(uri))
        return files, root

    import fsspec

    files, root = fsspec.url_to_fs(uri)
    return fs.PyFileSystem(fs.FSSpecHandler(files)), root
