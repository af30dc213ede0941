"""What each wrapper of an environment returned, to find where two rollouts diverge."""

import math
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import TimeLimit

from distcov.envs.adapters.loop_batch import peel
from distcov.envs.horizon import time_limit
from distcov.envs.loading.recipe import Env
from distcov.setup.wrapper_state import Snapshot, global_random_state, snapshot


class LayerTrace(NamedTuple):
    """One play, as a wrapper or the innermost environment saw it."""

    name: str
    checksums: list[int]
    """Of the observations and rewards that it returned."""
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
