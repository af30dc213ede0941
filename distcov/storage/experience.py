"""The experience on disk: an index, and immutable safetensors pieces that are memory-mapped."""

import json
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import safetensors.numpy

from distcov.data import Experience, Ledger, Piece
from distcov.errors import InputError
from distcov.files import write_atomically
from distcov.storable import digest
from distcov.storage.archive import INDEX, Archive, checked_path, read_archive

EXPERIENCE = "experience"
_DTYPES = {"BOOL": "?"} | {
    f"{kind.upper()}{8 * size}": f"<{kind}{size}" for kind in "fiu" for size in (1, 2, 4, 8)
}


class PieceFolder:
    """The pieces of an experience, as files in `folder`. Each is named by its checksum."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._verified: set[str] = set()
        self._indexed: Collection[str] = ()

    def write(self, piece: Piece) -> str:
        content = safetensors.numpy.save(
            {name: np.ascontiguousarray(array) for name, array in piece.arrays.items()}
        )
        self._verified.add(name := digest(content))
        (self.folder / "pieces").mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(name), content)
        return name

    def read(self, name: str) -> Piece:
        """Arrays that map the file. Its checksum is verified on the first read."""
        try:
            content = np.memmap(self._path(name), np.uint8, "r").view(np.ndarray)
            if name not in self._verified and digest(content.data) != name:
                raise ValueError(f"the piece {name} does not match its checksum")
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder} is damaged: {error}") from None
        self._verified.add(name)
        # The safetensors library would copy each array, so its small header is read here.
        start = 8 + int(content[:8].view("<u8")[0])
        arrays = {}
        for key, entry in json.loads(content[8:start].tobytes()).items():
            low, high = entry["data_offsets"]
            flat = content[start + low : start + high].view(_DTYPES[entry["dtype"]])
            arrays[key] = flat.reshape(entry["shape"])
        return Piece(arrays)

    def discard(self, name: str) -> None:
        if name not in self._indexed:  # otherwise a resume may need it, until `keep_only`
            self._path(name).unlink(missing_ok=True)

    def write_index(self, ledger: Ledger) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        Archive(self.folder).save(ledger)

    def keep_only(self, ledger: Ledger) -> None:
        """Delete what `ledger` does not list. Call it once the checkpoint holds that ledger."""
        self._indexed = set(ledger.pieces)
        for path in (self.folder / "pieces").glob("*.safetensors*"):  # and any draft of a kill
            if path.name.removesuffix(".safetensors") not in self._indexed:
                path.unlink()

    def _path(self, name: str) -> Path:
        if not re.fullmatch("[0-9a-f]+", name):
            raise ValueError(f"{name!r} is not the name of a piece")
        return checked_path(self.folder, f"pieces/{name}.safetensors")


def open_experience(run: Path, location: str, *, may_be_empty: bool = False) -> Experience:
    """The experience in the run folder `run`, which is `location` or its local copy."""
    folder = run / EXPERIENCE
    if not (folder / INDEX).exists():
        raise InputError(
            f"{location} has no experience: it was run with --experience=off, or saved by a "
            "release that kept none. Its cover can still collect fresh episodes."
        )
    ledger = read_archive(folder)
    if not isinstance(ledger, Ledger):
        raise InputError(f"{location} is damaged: its experience is a {type(ledger).__name__}")
    if not (ledger.steps or may_be_empty):
        raise InputError(f"the experience of {location} is empty: the run kept no episode.")
    return Experience(ledger, PieceFolder(folder))
