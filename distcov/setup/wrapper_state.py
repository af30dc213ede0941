"""Telling a wrapper that keeps running statistics from one that only adds noise."""

import inspect
import pickle
import random
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.envs.loading.recipe import Env

MAX_DEPTH, MAX_ITEMS = 4, 32
GENERATOR = "generator"
Snapshot = dict[tuple[str, str], int]
"""Checksums of numbers and generators, by their path and by `GENERATOR` or their dtype's kind."""


def global_random_state() -> int:
    return zlib.crc32(pickle.dumps((random.getstate(), np.random.get_state())))  # noqa: NPY002


def snapshot(wrapper: Env) -> Snapshot:
    """The state in a wrapper, in its classes, and in the variables that their functions use."""
    own = {k: v for k, v in vars(wrapper).items() if k not in ("step", "reset", "_np_random")}
    classes = [vars(each) for each in type(wrapper).__mro__ if each not in gym.Wrapper.__mro__]
    owners = enumerate([own, *classes])
    roots = ((f"{index}.{name}", item) for index, owner in owners for name, item in owner.items())
    return dict(leaf for path, item in roots for leaf in _leaves(item, path, MAX_DEPTH))


def keeps_statistics(
    first: Snapshot, fresh: Snapshot, again: Snapshot, *, draws: bool, instances_agree: bool
) -> bool:
    """Whether state, and not noise, makes a wrapper's replay differ.

    The snapshots follow the same play: on one instance, on a `fresh` one, and on that one `again`.
    `draws` says whether the wrapper has used a global generator.
    """
    changed = [key for key in again if again[key] != fresh.get(key)]
    if draws or any(kind == GENERATOR for _, kind in changed):
        # Noise would differ between instances too. An integer may be a harmless count of steps.
        return any(key[1] == "f" and first.get(key, 0) == fresh.get(key) for key in changed)
    return bool(changed) or instances_agree


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[tuple[str, str], int]]:
    inner: Any = {}
    if type(value) in (np.random.Generator, np.random.RandomState, random.Random):
        yield (path, GENERATOR), zlib.crc32(pickle.dumps(value))
    elif isinstance(value, int | float | np.generic | np.ndarray):
        yield (path, np.asarray(value).dtype.kind), zlib.crc32(np.asarray(value).tobytes())
    elif isinstance(value, dict | list | tuple | deque):
        inner = value if isinstance(value, dict) else dict(enumerate(islice(value, MAX_ITEMS)))
    elif inspect.isfunction(value):
        with suppress(ValueError):  # a variable that is not yet bound
            used = inspect.getclosurevars(value)
            inner = {**used.nonlocals, **used.globals}
    elif not (isinstance(value, gym.Env | type) or inspect.ismodule(value)):
        inner = getattr(value, "__dict__", {})
    for name, item in islice(inner.items(), MAX_ITEMS if depth else 0):
        yield from _leaves(item, f"{path}.{name}", depth - 1)
