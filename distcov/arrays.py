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
    """The softmax of each row. SciPy is imported late, so that loading a cover does not wait."""
    from scipy import special

    return special.softmax(logits, axis=1)
