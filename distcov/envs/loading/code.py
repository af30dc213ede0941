"""The user's own files behind a name such as `env.py:Env`: where they are, and their digests."""

import ast
import importlib.util
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field

from distcov.envs.loading.naming import file_digest, file_of, search_in
from distcov.envs.loading.portable import is_installed
from distcov.errors import InputError

_ENTRY_POINT = re.compile(r"([\w.]+):\w+")


class Code(BaseModel):
    """The user's files behind one setting, as they were when the run began."""

    folder: str
    """The absolute path that its imports start from."""
    sha256: dict[str, str] = Field(min_length=1)
    """By path within `folder`: the named file, then those there that it imports."""

    @property
    def main(self) -> str:
        return next(iter(self.sha256))


def names_file(name: str) -> bool:
    return name.rpartition(":")[0].strip().lower().endswith(".py")


def anchored(name: str) -> str:
    """`name`, with an absolute path if it has a file's."""
    source, _, attribute = (part.strip() for part in name.rpartition(":"))
    return f"{Path(source).expanduser().resolve()}:{attribute}" if names_file(name) else name


def code_of(name: str) -> Code | None:
    """None for a registered id, an installed module or the running script."""
    source = anchored(name).rpartition(":")[0].strip()
    if names_file(name):
        file, folder = Path(source), Path(source).parent
    elif source != "__main__" and (found := _module_file(source)) and not is_installed(str(found)):
        file, folder = found, _import_folder(source, found)
    else:
        return None
    digests: dict[str, str] = {}
    waiting = [file]
    while waiting:
        key = (file := waiting.pop()).relative_to(folder).as_posix()
        if key not in digests and (digest := file_digest(file)):
            digests[key] = digest
            waiting += (f for f in _imported_files(file, folder) if not is_installed(str(f)))
    return Code(folder=str(folder), sha256=digests) if digests else None


def find_again(name: str, code: Code, near: Iterable[Path]) -> str:
    """A name for the files that `code` describes, which Python will now import before others.

    A project may be moved or copied together with its runs. So if the files are gone, each tail of
    their old path is tried below the folders `near`, and the digest tells the right one.
    """
    folder = Path(code.folder)
    if not (folder / code.main).is_file():
        tails = [Path(*folder.parts[start:]) for start in range(len(folder.parts), 0, -1)]
        places = (base / tail for base in near for tail in tails)
        digest = code.sha256[code.main]
        folder = next((p for p in places if file_digest(p / code.main) == digest), folder)
    if not (folder / code.main).is_file():
        if not names_file(name) and _module_file(name.rpartition(":")[0]):
            return name  # it has been installed, or is another file, which `changed_files` names
        raise InputError(
            f"the file {folder / code.main} is missing, and the run needs it for {name}. Put it "
            "back, or run this command in the folder that it has moved to."
        )
    search_in(folder)
    for file in code.sha256:
        other = _module_file(_top_module(file))
        if (
            other
            and not is_installed(str(other))
            and not other.is_relative_to(folder / file.partition("/")[0])
        ):
            sys.path.insert(0, str(folder))
    return f"{folder / code.main}:{name.rpartition(':')[2]}" if names_file(name) else name


def changed_files(name: str, code: Code) -> list[Path]:
    """The files that `name` would now use in place of those of `code`, if they differ."""
    named = Path(anchored(name).rpartition(":")[0]) if names_file(name) else None
    changed = []
    for file, digest in code.sha256.items():
        found = _module_file(top := _top_module(file))
        if named and file == code.main:
            path = named
        elif found and not (named and is_installed(str(found))):  # a library may share its name
            path = _import_folder(top, found) / file
        else:
            path = (named.parent if named else Path(code.folder)) / file
        if file_digest(path) != digest:
            changed.append(path)
    return changed


def _top_module(file: str) -> str:
    return file.partition("/")[0].removesuffix(".py")


def _module_file(module: str) -> Path | None:
    with suppress(ImportError, ValueError):
        return file_of(module)
    return None


def _import_folder(module: str, file: Path) -> Path:
    depth = module.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


def _imported_files(file: Path, folder: Path) -> Iterator[Path]:
    """The files under `folder` that `file` imports, or names as an entry point."""
    package = ".".join(file.relative_to(folder).parts[:-1])
    modules = [package]
    with suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                modules += [f"{base}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Constant) and len(text := str(node.value)) < 200:
                modules += _ENTRY_POINT.findall(text) if _ENTRY_POINT.fullmatch(text) else []
    for module in modules:
        path = folder
        for part in filter(None, module.split(".")):
            path /= part
            yield from filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py")))
