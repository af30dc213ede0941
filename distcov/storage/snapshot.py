"""The files of a folder as they were at one moment, for an upload that reads them later."""

import os
import shutil
import tempfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Version(NamedTuple):
    """Differs whenever the file's content does."""

    inode: int
    size: int
    modified: int


def versions_in(folder: Path, without: Collection[str] = ()) -> dict[str, Version]:
    """Each file by its relative path, except links, hidden files and top folders in `without`."""
    versions = {}
    for parent, folders, files in os.walk(folder):
        if parent == str(folder):
            folders[:] = [name for name in folders if name not in without]
        for path in (Path(parent, name) for name in files if not name.startswith(".")):
            with suppress(FileNotFoundError):  # W&B's process works in here too
                if path.is_file() and not path.is_symlink():
                    status = path.stat()
                    name = path.relative_to(folder).as_posix()
                    versions[name] = Version(status.st_ino, status.st_size, status.st_mtime_ns)
    return versions


class Snapshot:
    """Keeps the content of each file in `folder` whose version is not the one in `stored`.

    It keeps a hard link and a length, and copies no data. That is enough for a run folder, whose
    files are replaced, appended to or deleted, but not rewritten in place.
    """

    def __init__(
        self, folder: Path, stored: Mapping[str, Version | None], without: Collection[str] = ()
    ) -> None:
        self.versions = versions_in(folder, without)
        self._links = Path(tempfile.mkdtemp(prefix=".snapshot-", dir=folder.parent))
        for name, version in list(self.versions.items()):
            if version != stored.get(name):
                try:
                    _link(folder / name, self._links / name)
                except FileNotFoundError:
                    del self.versions[name]

    def read(self, name: str) -> bytes:
        with (self._links / name).open("rb") as file:
            return file.read(self.versions[name].size)

    def discard(self) -> None:
        shutil.rmtree(self._links, ignore_errors=True)


def _link(source: Path, link: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    try:
        link.hardlink_to(source)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, link)
