"""The one array type, and two functions on it. Docstrings give shapes and dtypes."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def positions(known: Array, keys: Array) -> Array:
    """Where each of `keys` is in the sorted array `known`, or `len(known)` if it is not there."""
    found = known.searchsorted(keys)
    if len(known):
        found[known.take(found, mode="clip") != keys] = len(known)
    return found


def softmax(logits: Array) -> Array:
    """SciPy's, of each row. It is imported late, since loading a cover should not wait for it."""
    from scipy import special

    return special.softmax(logits, axis=1)
