"""What each wrapper of an environment returned, to find where two rollouts diverge."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium as gym

from distcov.envs.adapters.loop_batch import peel
from distcov.envs.loading.recipe import Env

Trace = list[list[int]]
"""For each layer, innermost first, the checksums of its observations and rewards."""


class LayerTracer:
    """Makes an environment whose layers are traced. One without wrappers has no layers."""

    def __init__(self, make: Callable[[], Env]) -> None:
        self._make = make
        self.names: list[str] = []
        self._trace: Trace = []

    def __call__(self) -> Env:
        env = self._make()
        layers = [peel(env)[0]]
        while isinstance(layers[0], gym.Wrapper):
            layers.insert(0, layers[0].env)
        for layer in layers if len(layers) > 1 else ():
            self.names.append(type(layer).__name__)
            self._trace.append(checksums := list[int]())
            for method, values in (("reset", 1), ("step", 2)):
                setattr(layer, method, _traced(getattr(layer, method), values, checksums))
        return env

    def take(self) -> Trace:
        """The trace since the last call."""
        trace = [list(checksums) for checksums in self._trace]
        for checksums in self._trace:
            checksums.clear()
        return trace


def _traced(method: Callable[..., Any], values: int, checksums: list[int]) -> Callable[..., Any]:
    def traced(*args: Any, **kwargs: Any) -> Any:
        result = method(*args, **kwargs)
        with suppress(Exception):  # the adapter names what is wrong with a result
            checksums.append(zlib.crc32(pickle.dumps(result[:values])))
        return result

    return traced
