"""What each wrapper of an environment returned, to find where two rollouts diverge."""

import math
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import TimeLimit

from distcov.envs.adapters.loop_batch import peel
from distcov.envs.horizon import time_limit
from distcov.envs.loading.recipe import Env
from distcov.setup.wrapper_state import has_own_generator, normaliser_in

Trace = list[list[int]]
"""For each layer, innermost first, the checksums of its observations and rewards."""


class LayerTracer:
    """Makes an environment whose layers are traced. One without wrappers has no layers."""

    def __init__(self, make: Callable[[], Env]) -> None:
        self._make = make
        self.names: list[str] = []
        self.noisy: list[bool] = []
        """For each layer, whether it draws random numbers of its own."""
        self.normaliser: str | None = None
        self._trace: Trace = []
        self._limits: list[int | None] = []
        self._calls: list[list[int]] = []
        """For each step of the outermost layer, how many steps each layer took."""

    def __call__(self) -> Env:
        env = self._make()
        self.normaliser = normaliser_in(env)
        layers = [outermost := peel(env)[0]]
        while isinstance(layers[0], gym.Wrapper):
            layers.insert(0, layers[0].env)
        for layer in layers if len(layers) > 1 else ():
            self.names.append(type(layer).__name__)
            self.noisy.append(has_own_generator(layer))
            self._trace.append(checksums := list[int]())
            for method, values in (("reset", 1), ("step", 2)):
                setattr(layer, method, _traced(getattr(layer, method), values, checksums))
            self._limits.append(_own_limit(layer))
        if self._trace:
            outermost.step = self._counting(outermost.step)  # type: ignore[method-assign]
        return env

    @property
    def limit(self) -> int | None:
        """In steps of the whole, if a wrapper repeats actions outside a time limit."""
        repeats = np.median(self._calls, axis=0) if self._calls else ()
        pairs = zip(self._limits, repeats, strict=False)
        inner = [math.ceil(limit / repeat) for limit, repeat in pairs if limit and repeat > 1]
        return min(inner, default=None)

    def _counting(self, step: Callable[..., Any]) -> Callable[..., Any]:
        def counted(*args: Any, **kwargs: Any) -> Any:
            before, result = list(map(len, self._trace)), step(*args, **kwargs)
            self._calls.append([len(each) - n for each, n in zip(self._trace, before, strict=True)])
            return result

        return counted

    def take(self) -> Trace:
        """The trace since the last call."""
        trace = [list(checksums) for checksums in self._trace]
        for checksums in self._trace:
            checksums.clear()
        return trace


def _own_limit(layer: Env) -> int | None:
    if isinstance(layer, gym.Wrapper):
        return layer._max_episode_steps if isinstance(layer, TimeLimit) else None
    return limit.steps if (limit := time_limit(layer)) else None


def _traced(method: Callable[..., Any], values: int, checksums: list[int]) -> Callable[..., Any]:
    def traced(*args: Any, **kwargs: Any) -> Any:
        result = method(*args, **kwargs)
        with suppress(Exception):  # the adapter names what is wrong with a result
            checksums.append(zlib.crc32(pickle.dumps(result[:values])))
        return result

    return traced
