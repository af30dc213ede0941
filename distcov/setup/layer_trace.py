"""Finding the wrapper at which two rollouts diverge, and whether it keeps running statistics."""

import inspect
import math
import pickle
import random
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import TimeLimit

from distcov.envs.adapters.loop_batch import peel
from distcov.envs.horizon import time_limit
from distcov.envs.loading.recipe import Env

MAX_DEPTH, MAX_ITEMS = 4, 32
GENERATOR = "generator"
Snapshot = dict[tuple[str, str], int]
"""Checksums of numbers and generators, by their path and by `GENERATOR` or their dtype's kind."""


class LayerTrace(NamedTuple):
    """One play, as a wrapper or the innermost environment saw it."""

    name: str
    checksums: list[int]
    """A digest of the observations and rewards that it returned."""
    state: Snapshot
    draws: bool
    """Whether its own code has used a global random generator."""


class LayerTracer:
    """Makes an environment whose layers are traced. One without wrappers has no layers."""

    def __init__(self, make: Callable[[], Env]) -> None:
        self._make = make
        self.normaliser = ""
        """The name of a wrapper that says that it updates statistics, as Gymnasium's do."""
        self._layers: list[Env] = []
        """Innermost first. A layer's index is its depth."""
        self._checksums: list[list[int]] = []
        self._drawing: set[int] = set()
        self._random_state = 0
        self._calls: list[list[int]] = []
        """For each step of the outermost layer, how many steps each layer took."""

    def __call__(self) -> Env:
        env = self._make()
        layers = [peel(env)[0]]
        while isinstance(layers[0], gym.Wrapper):
            if getattr(layers[0], "update_running_mean", False) is True:
                self.normaliser = type(layers[0]).__name__
            layers.insert(0, layers[0].env)
        self._layers = layers if len(layers) > 1 else []
        self._checksums = [[] for _ in self._layers]
        for depth, layer in enumerate(self._layers):
            for name in ("reset", "step"):
                setattr(layer, name, self._traced(getattr(layer, name), depth, name == "step"))
        return env

    @property
    def limit(self) -> int | None:
        """The time limit in outermost steps, if a wrapper outside the limit repeats actions."""
        repeats = np.median(self._calls, axis=0) if self._calls else ()
        pairs = zip(map(_own_limit, self._layers), repeats, strict=False)
        inner = [math.ceil(limit / repeat) for limit, repeat in pairs if limit and repeat > 1]
        return min(inner, default=None)

    def take(self) -> list[LayerTrace]:
        """The trace of each layer since the last call, innermost first."""
        traces = []
        for depth, layer in enumerate(self._layers):
            checksums, self._checksums[depth] = self._checksums[depth], []
            state = snapshot(layer) if depth else {}
            traces.append(
                LayerTrace(type(layer).__name__, checksums, state, depth in self._drawing)
            )
        return traces

    def _traced(self, method: Callable[..., Any], depth: int, is_step: bool) -> Callable[..., Any]:
        def traced(*args: Any, **kwargs: Any) -> Any:
            before = list(map(len, self._checksums))
            self._note_draws(depth + 1)  # those of the caller
            result = method(*args, **kwargs)
            self._note_draws(depth)
            with suppress(Exception):  # the adapter names what is wrong with a result
                returned = result[:2] if is_step else result[0]
                self._checksums[depth].append(zlib.crc32(pickle.dumps(returned)))
            if is_step and depth == len(self._layers) - 1:
                self._calls.append(np.subtract(list(map(len, self._checksums)), before).tolist())
            return result

        return traced

    def _note_draws(self, depth: int) -> None:
        if (state := global_random_state()) != self._random_state:
            self._random_state = state
            self._drawing.add(depth)


def _own_limit(layer: Env) -> int | None:
    if isinstance(layer, gym.Wrapper):
        return layer._max_episode_steps if isinstance(layer, TimeLimit) else None
    return limit.steps if (limit := time_limit(layer)) else None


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
