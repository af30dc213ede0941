"""Writing a file so that a crash or a full disk leaves either the old one or the new one."""

import os
from pathlib import Path


def write_atomically(path: Path, content: bytes | str) -> None:
    # fsspec's `atomic_write` skips the fsync, so a power cut could leave an empty file.
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
