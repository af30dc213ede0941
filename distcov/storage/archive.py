"""A folder that holds one value: `index.json` and the safetensors packs that it lists.

A save writes the arrays that are new as one pack, then replaces the index. Until that moment the
folder holds the previous value, whole. docs/reference/run-folder.md describes the format.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.files import write_atomically
from distcov.storable import digest
from distcov.storage.encoding import Encoded, Encoder, decode

FORMAT = 3
"""The version that is written. Every earlier one is read."""
INDEX = "index.json"
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, RecursionError, SafetensorError)


class Archive:
    """Saves successive versions of a value into `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._encoder = Encoder()
        self._packs: dict[str, dict[str, int]] = {}  # the bytes of each array in each pack

    def save(self, value: Any) -> None:
        encoded = self._encoder.encode(value)
        self.folder.mkdir(exist_ok=True)

        packs = {name: sizes for name, sizes in self._packs.items() if _in_use(sizes, encoded)}
        stored = {name for sizes in packs.values() for name in sizes}
        if new := {name: array for name, array in encoded.arrays.items() if name not in stored}:
            # safetensors would write a strided array's memory as it lies
            content = safetensors.numpy.save({k: np.asarray(v, order="C") for k, v in new.items()})
            pack = digest(content)
            write_atomically(self.folder / f"{pack}.safetensors", content)
            packs[pack] = {name: array.nbytes for name, array in new.items()}

        body = {"packs": list(packs), "objects": encoded.objects, "root": encoded.root}
        text = json.dumps(body)
        header = f'{{"format": {FORMAT}, "checksum": "{digest(text.encode())}", '
        write_atomically(self.folder / INDEX, header + text.removeprefix("{"))

        self._packs = packs
        for path in self.folder.glob("*.safetensors*"):  # and any draft that a kill left
            if path.name.removesuffix(".safetensors") not in packs:
                path.unlink()


def _in_use(sizes: dict[str, int], encoded: Encoded) -> bool:
    """A pack is kept while half its bytes are in use. Below that, its live arrays are repacked."""
    needed = [size for name, size in sizes.items() if name in encoded.arrays]
    return bool(needed) and 2 * sum(needed) >= sum(sizes.values())


def read_archive(folder: Path) -> Any:
    """The value saved in `folder`, after checking every byte of it."""
    try:
        index = json.loads(checked_path(folder, INDEX).read_bytes())
        if (version := index.pop("format")) not in range(1, FORMAT + 1):
            raise InputError(
                f"{folder} is in format {version!r}, and this distcov reads up to {FORMAT}. "
                "Upgrade distcov to open it."
            )
        if index.pop("checksum") != digest(json.dumps(index).encode()):
            raise ValueError(f"{INDEX} does not match its checksum")
        arrays: dict[str, Array] = {}
        for pack in index["packs"]:
            arrays |= _read_pack(folder, pack)
        return decode(Encoded(index["root"], index["objects"], arrays))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except json.JSONDecodeError:
        raise InputError(f"{folder} is damaged: {INDEX} is cut short or is not JSON") from None
    except _DAMAGE as error:
        raise InputError(f"{folder} is damaged: {error}") from None


def _read_pack(folder: Path, pack: str) -> dict[str, Array]:
    if not re.fullmatch("[0-9a-f]+", pack):
        raise ValueError(f"{pack!r} is not the name of a pack")
    content = checked_path(folder, f"{pack}.safetensors").read_bytes()
    if digest(content) != pack:
        raise ValueError(f"{pack}.safetensors does not match its checksum")
    return safetensors.numpy.load(content)


def checked_path(folder: Path, name: str) -> Path:
    """The file `name` of the archive in `folder`, unless it leads elsewhere."""
    path = folder / name
    if not path.resolve().is_relative_to(folder.parent.resolve()):
        raise ValueError(f"{name} is a link that leads out of the run folder")
    if path.exists() and not path.is_file():
        raise ValueError(f"{name} is not a regular file")
    return path
