"""Relative paths among an environment's arguments, and finding their files from another folder."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from distcov.envs.settings import EnvSettings
from distcov.redaction import FREE_FORM, redact

_PATH_NAME = re.compile(r"path|file|dir(?:s|ectory)?$|folder|root", re.IGNORECASE)
_DIGEST_BYTES = 2**20


class Anchor(BaseModel):
    """Where a relative path led when the run began."""

    path: str
    sha256: str | None = None
    """Of the first megabyte, for a file. It tells a moved file from another of that name."""


def find_paths(
    settings: EnvSettings, works_elsewhere: Callable[[dict[str, str]], bool]
) -> dict[str, Anchor]:
    """The arguments that name a file or a folder from the current one, by their text.

    A bare word such as `easy` may name a folder by chance. It is a path if the environment needs
    it: `works_elsewhere` tries that in an empty folder, with the absolute paths that it is given.
    """
    sure, doubtful = dict[str, str](), dict[str, str]()

    def note(text: str, name: str) -> str:
        if _names_something(text):
            is_sure = re.search(r"/|\.\w+$", text) or _PATH_NAME.search(name)
            (sure if is_sure else doubtful)[text] = os.path.join(Path.cwd(), text)  # noqa: PTH118
        return text

    _mapped(redact(settings.model_dump(mode="json")), note)
    fewest = [{}, *({text: path} for text, path in doubtful.items())] if doubtful else []
    needed = sure | next((more for more in fewest if works_elsewhere(sure | more)), doubtful)
    return {text: Anchor(path=path, sha256=_digest(path)) for text, path in needed.items()}


def relocated(anchors: Mapping[str, Anchor], near: Iterable[Path]) -> dict[str, Anchor]:
    """`anchors`, of which one that has moved is looked for from the folders `near`."""
    bases, found = list(near), dict(anchors)
    for text, anchor in anchors.items():
        if not _exists(anchor.path):
            places = (os.path.join(base, text) for base in bases)  # noqa: PTH118
            same = (place for place in places if _exists(place) and _digest(place) == anchor.sha256)
            found[text] = anchor.model_copy(update={"path": next(same, anchor.path)})
    return found


def with_paths(settings: EnvSettings, paths: Mapping[str, str]) -> EnvSettings:
    """`settings`, with its entry in `paths` for each text that leads elsewhere from this folder."""
    moved = {k: path for k, path in paths.items() if Path(k).resolve() != Path(path).resolve()}
    return _mapped(settings, lambda text, _: moved.get(text, text)) if moved else settings


def _mapped(value: Any, change: Callable[[str, str], str], name: str | None = None) -> Any:
    """`change(text, name)` for each text among the arguments. Outside those, `name` is None."""

    def inner(item: Any, key: Any) -> Any:
        return _mapped(item, change, str(key) if name or key in FREE_FORM else None)

    if isinstance(value, BaseModel) and name is None:
        return value.model_copy(update={key: inner(item, key) for key, item in value})
    if type(value) is dict:
        return {key: inner(item, key) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_mapped(item, change, name) for item in value)
    if name and isinstance(value, str | Path):
        return type(value)(change(str(value), name))
    return value


def _names_something(text: str) -> bool:
    """A path has a letter in it or is `.`: in a map drawn as text, `..` and `*` are squares."""
    is_relative = not text.startswith(("/", "~")) and len(text) < 1000 and "\0" not in text
    return is_relative and bool(re.search(r"\w|^\./?$", text)) and _exists(text)


def _exists(text: str) -> bool:
    """It may also be a pattern, such as `maps/*.txt` or `maps/{}.txt`, or a stem in a folder."""
    pattern = re.sub(r"\{[^{}/]*\}|%\d*[ds]", "*", text) + "*" * ("/" in text)
    return os.path.lexists(text) or next(glob.iglob(pattern), None) is not None  # noqa: PTH207


def _digest(path: str) -> str | None:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113
        return None
    with Path(path).open("rb") as file:
        return hashlib.sha256(file.read(_DIGEST_BYTES)).hexdigest()
