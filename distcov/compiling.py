"""Compiling with Numba, which is slow to load. Only modules of kernels import this."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba imports `coverage`, and would run a user's script of that name. No setting prevents that.
_users_coverage = sys.modules.pop("coverage", None)
sys.modules["coverage"] = None  # type: ignore[assignment]
try:
    numba = import_module("numba")
finally:
    del sys.modules["coverage"]
    if _users_coverage:
        sys.modules["coverage"] = _users_coverage


def compiled(function: Function, **options: Any) -> Function:
    """`numba.njit`, cached in `NUMBA_CACHE_DIR`, beside the source, or in the user's cache."""
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # none of those can be written, as in a read-only container
        return numba.njit(**options)(function)
