"""Keeps the import paths and names of earlier releases working. `paths.py` lists them."""

import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from distcov.moved.paths import MODULES, RENAMED

_FORWARDING = {f"distcov.{old.partition(':')[0]}" for old in (*MODULES, *RENAMED)}
_originals: dict[tuple[ModuleType, str], Any] = {}


class _Forwarder(ModuleType):
    def _homes(self) -> list[ModuleType]:
        homes = MODULES.get(self.__name__.removeprefix("distcov."), "")
        return [import_module(f"distcov.{home}") for home in homes.split()]

    def _find(self, name: str) -> tuple[ModuleType, str] | None:
        """The module that has taken over `name`, and what it is called there."""
        if new := RENAMED.get(f"{self.__name__.removeprefix('distcov.')}:{name}"):
            module, name = new.split(":")
            return import_module(f"distcov.{module}"), name
        homes = () if name.startswith("__") else self._homes()
        return next(((home, name) for home in homes if hasattr(home, name)), None)

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            prefix = f"{self.__name__.removeprefix('distcov.')}:"
            names = [old.removeprefix(prefix) for old in RENAMED if old.startswith(prefix)]
            names += [key for home in (self, *self._homes()) for key in vars(home)]
            return [key for key in names if key[0] != "_"]
        if found := self._find(name):
            return getattr(*found)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        """Changing a constant here changes it where it is read."""
        if not isinstance(value, ModuleType) and (found := self._find(name)):
            _originals.setdefault(found, getattr(*found))
            setattr(*found, value)
        else:
            vars(self)[name] = value

    def __delattr__(self, name: str) -> None:
        """That is how a test's patch is undone, on a name that the module does not hold."""
        if (found := self._find(name)) and found in _originals:
            setattr(*found, _originals.pop(found))
        else:
            super().__delattr__(name)


class _Loader(SourceFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarder(spec.name)

    def exec_module(self, module: Any) -> None:
        module._homes()  # importing them registers their classes for loading
        if self.path:
            super().exec_module(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _FORWARDING:
            return None
        if name.removeprefix("distcov.") in MODULES:
            return ModuleSpec(name, _Loader(name, ""), is_package=True)
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _Loader(name, str(spec.origin))
        return spec


# First, since what is left of a moved package, such as its __pycache__, would import as empty.
sys.meta_path.insert(0, _Finder())
