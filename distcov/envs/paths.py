"""Relative paths among an environment's arguments, and finding their files from another folder."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from distcov.envs.settings import EnvSettings
from distcov.errors import InputError
from distcov.redaction import FREE_FORM, redact
from distcov.variables import expand, reveal

_PATH_NAME = re.compile(r"path|file|dir(?:s|ectory)?$|folder|root", re.IGNORECASE)
_DIGEST_BYTES = 2**20


class Anchor(BaseModel):
    """Where a relative path led when the run began."""

    path: str
    """The folder of the command, joined with the argument. Any `${NAME}` is left in it."""
    sha256: str | None = None
    """The digest of a file's first megabyte. It tells a moved file from another of that name."""

    @classmethod
    def at(cls, folder: Path, text: str) -> "Anchor":
        path = f"{folder}/{text}"
        return cls(path=path, sha256=_digest(cls(path=path).target(text)))

    def target(self, text: str) -> str:
        """The absolute path that the argument `text` stands for."""
        return os.path.join(self.path.removesuffix(text), _expanded(text))  # noqa: PTH118


Anchors = dict[str, Anchor]
"""By the text of their arguments."""


def find_paths(
    settings: EnvSettings, known: Anchors, works_elsewhere: Callable[[Anchors], bool]
) -> Anchors:
    """The arguments that name a file or a folder: by a `known` anchor, or from the current folder.

    A bare word such as `easy` may name one by chance. It is a path if the environment needs it:
    `works_elsewhere` tries that in an empty folder, with the anchors that it is given.
    """
    sure, doubtful = Anchors(), Anchors()

    def note(text: str, name: str) -> str:
        if text in known:
            sure[text] = known[text]
        elif _names_something(path := _expanded(text)):
            is_named = _PATH_NAME.search(name) and os.path.lexists(path)
            is_sure = is_named or re.search(r"/|\.\w+$", path)
            (sure if is_sure else doubtful)[text] = Anchor.at(Path.cwd(), text)
        return text

    _mapped(redact(settings.model_dump(mode="json")), note)
    trials = [{}, *({text: doubtful[text]} for text in doubtful), doubtful] if doubtful else []
    return sure | next((more for more in trials if works_elsewhere(sure | more)), {})


def relocated(anchors: Anchors, near: Sequence[Path]) -> Anchors:
    """`anchors`, with each file that has moved looked for from the folders `near`."""
    found = dict(anchors)
    for text, anchor in anchors.items():
        if not _exists(anchor.target(text)):
            others = (Anchor.at(folder, text) for folder in near)
            same = (o for o in others if o.sha256 == anchor.sha256 and _exists(o.target(text)))
            found[text] = next(same, anchor)
    return found


def with_paths(settings: EnvSettings, anchors: Anchors) -> EnvSettings:
    """`settings` with its variables revealed, and with absolute paths where those are needed."""
    targets = {_expanded(text): anchor.target(text) for text, anchor in anchors.items()}
    moved = {k: path for k, path in targets.items() if Path(k).resolve() != Path(path).resolve()}
    settings = reveal(settings, "env")
    return _mapped(settings, lambda text, _: moved.get(text, text)) if moved else settings


def _expanded(text: str) -> str:
    with suppress(InputError):  # a variable that is not set is reported when it is needed
        return expand(text, "env")
    return text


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
    """It may also be a pattern, such as `maps/*.txt` or `maps/{}.txt`, or the stem of a file."""
    pattern = re.sub(r"\{[^{}/]*\}|%\d*[ds]", "*", text) + ("*" if "/" in text else ".*")
    return os.path.lexists(text) or next(glob.iglob(pattern), None) is not None  # noqa: PTH207


def _digest(path: str) -> str | None:
    if not os.path.lexists(path):  # a stem stands for its first file
        path = min(glob.iglob(f"{glob.escape(path)}.*"), default=path)  # noqa: PTH207
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113
        return None
    with Path(path).open("rb") as file:
        return hashlib.sha256(file.read(_DIGEST_BYTES)).hexdigest()
