"""Sending users' own code to actors, which may be on machines that do not have it.

`cloudpickle.register_pickle_by_value` would not do: it sends a module's objects and not its source,
so an import within a function fails, as does a global that cannot be pickled.
"""

import linecache
import sys
import sysconfig
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from distcov.errors import InputError

MAX_SOURCE_BYTES = 16 * 2**20
_INSTALLED = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[2]) + "/")


class Source(NamedTuple):
    filename: str
    text: bytes


class Portable:
    """A callable that is pickled together with the source of every module that is not installed.

    On unpickling, those modules are imported as usual if they exist, and from the pickled source
    if not. Definitions from the calling script or notebook are pickled by value.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._packed: tuple[Any, ...] | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed is None:
            try:
                pickled = cloudpickle.dumps(self.function)
            except Exception as error:
                raise InputError(
                    f"the environment or its functions cannot be sent to actors: {error}. Make "
                    "that object inside the environment's constructor, or set --actors=0."
                ) from None
            folders = [str(Path(entry).absolute()) for entry in sys.path if not is_installed(entry)]
            self._packed = (folders, _own_sources(), pickled)
        return _unpickle, self._packed


class _SourceImporter(MetaPathFinder, Loader):
    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        source = self.sources.get(name)
        is_init = source is not None and Path(source.filename).name == "__init__.py"
        is_package = is_init or any(other.startswith(f"{name}.") for other in self.sources)
        return ModuleSpec(name, self, is_package=is_package) if source or is_package else None

    def exec_module(self, module: ModuleType) -> None:
        if source := self.sources.get(module.__name__):
            module.__file__ = source.filename
            lines = source.text.decode(errors="replace").splitlines(keepends=True)
            linecache.cache[source.filename] = (len(source.text), None, lines, source.filename)
            exec(compile(source.text, source.filename, "exec"), vars(module))


_importer = _SourceImporter()


def _unpickle(folders: list[str], sources: dict[str, Source], pickled: bytes) -> Portable:
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    _importer.sources.update(sources)
    if _importer not in sys.meta_path:
        sys.meta_path.append(_importer)
    portable = Portable(cloudpickle.loads(pickled))
    portable._packed = (folders, sources, pickled)
    return portable


def _own_sources() -> dict[str, Source]:
    sources, room = {}, MAX_SOURCE_BYTES
    # Newest first, so that the environment is included before a large library fills the budget.
    for name, module in reversed(list(sys.modules.items())):
        filename = vars(module).get("__file__") if type(module) is ModuleType else None
        if (
            name.startswith("__")
            or not str(filename).endswith(".py")
            or is_installed(str(filename))
        ):
            continue
        try:
            text = Path(str(filename)).read_bytes()
        except OSError:
            continue
        if len(text) <= room:
            sources[name] = Source(str(filename), text)
            room -= len(text)
    return sources


def is_installed(path: str) -> bool:
    return path.startswith(_INSTALLED) or "site-packages" in path or "dist-packages" in path
