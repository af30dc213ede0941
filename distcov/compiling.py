"""Compiling with Numba, which is slow to load. Only modules of kernels import this."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """`numba.njit`, cached on disk as far as that can be read and written."""
    numba = _numba()
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)
    if cache := getattr(kernel, "_cache", None):  # a folder may yet be full, or a file damaged
        cache.load_overload = _optional(cache.load_overload)
        cache.save_overload = _optional(cache.save_overload)
    return kernel


def _optional(method: Callable[..., Any]) -> Callable[..., Any]:
    def attempt(*arguments: Any) -> Any:
        with suppress(Exception):
            return method(*arguments)

    return attempt


def _numba() -> Any:
    """Numba imports the package `coverage`, and would run a user's script of that name instead."""
    found = PathFinder.find_spec("coverage")
    if "numba" in sys.modules or not found or (found.origin and found.submodule_search_locations):
        return import_module("numba")
    hidden = sys.modules.pop("coverage", None)
    sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        return import_module("numba")
    finally:
        del sys.modules["coverage"]
        sys.modules.update({"coverage": hidden} if hidden else {})
