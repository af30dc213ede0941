"""The files under a storage URI, through pyarrow or any fsspec file system."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from pyarrow import ArrowException, fs

from distcov.errors import InputError

_WHOLE_OR_NOTHING = ("s3", "gcs")  # these show a file only once it is complete, and have no folders


class Store:
    """Files are named by their path below the URI. A failure is an `OSError`."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        with refusal(f"cannot open {uri}"):
            self._files, root = _file_system(uri)
        self._root = PurePosixPath(root)

    def read(self, name: str) -> bytes | None:
        try:
            with self._files.open_input_stream(str(self._root / name), compression=None) as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""
        path = draft = self._root / name
        if self._files.type_name not in _WHOLE_OR_NOTHING:
            self._files.create_dir(str(path.parent))
            draft = path.with_name(f".{path.name}.draft")
        with self._files.open_output_stream(str(draft), compression=None) as file:
            file.write(content)
        if draft != path:
            self._files.move(str(draft), str(path))

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_file(str(self._root / name))

    def download(self, contents: Collection[str], folder: Path) -> bool:
        """Copy the files and folders named in `contents` into `folder`. False if there are none."""

        def fetch(name: str) -> None:
            if (content := self.read(name)) is not None:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)

        folder.mkdir(parents=True, exist_ok=True)
        with refusal(f"cannot read {self.uri}"), ThreadPoolExecutor(8) as threads:
            # Indexes first: a run that is still writing has by then stored every pack they name.
            indexes = {name for name in self._names(contents) if name.endswith("index.json")}
            list(threads.map(fetch, indexes))
            list(threads.map(fetch, self._names(contents) - indexes))
        return any(folder.iterdir())

    def _names(self, contents: Collection[str]) -> set[str]:
        top = self._files.get_file_info(fs.FileSelector(str(self._root), allow_not_found=True))
        found = [info for info in top if info.base_name in contents]
        for info in list(found):
            if info.type == fs.FileType.Directory:
                found += self._files.get_file_info(fs.FileSelector(info.path, recursive=True))
        paths = [PurePosixPath(info.path) for info in found if info.is_file]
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


def _file_system(uri: str) -> tuple[fs.FileSystem, str]:
    if uri.partition(":")[0].lower() in ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs"):
        files, root = fs.FileSystem.from_uri(uri)
        return files, root

    import fsspec

    files, root = fsspec.url_to_fs(uri)
    return fs.PyFileSystem(fs.FSSpecHandler(files)), root
