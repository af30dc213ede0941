"""Clearing a policy's memory of some episodes in a batch, whatever its structure."""

import dataclasses
from collections.abc import Mapping
from copy import copy, deepcopy
from typing import Any

import numpy as np

from distcov.arrays import Array


class NotPerEpisode(Exception):
    """A part of the memory has no entry for each episode."""


def cleared(state: Any, fresh: Any, wider: Any, episodes: Array) -> Any:
    """`state`, with the entries of `fresh` for the episodes that the mask `episodes` marks.

    `fresh` is the initial state of as many episodes, and `wider` that of one more. The axis along
    which those two differ is the episodes', as in an LSTM's (layers, episodes, size).
    """
    if hasattr(fresh, "shape") and np.ndim(fresh):
        return _cleared_array(state, fresh, wider, episodes)
    if isinstance(fresh, list | tuple):
        if not isinstance(state, list | tuple) or len(state) != len(fresh):
            raise NotPerEpisode
        if len(wider) > len(fresh):
            parts = [b if again else a for a, b, again in zip(state, fresh, episodes, strict=True)]
        else:
            parts = [cleared(*each, episodes) for each in zip(state, fresh, wider, strict=True)]
        return getattr(state, "_make", type(state))(parts)
    if isinstance(fresh, Mapping):
        if not isinstance(state, Mapping) or not state.keys() == fresh.keys() == wider.keys():
            raise NotPerEpisode
        return {key: cleared(state[key], fresh[key], wider[key], episodes) for key in state}
    if dataclasses.is_dataclass(fresh) and type(state) is type(fresh):
        result = copy(state)
        for field in dataclasses.fields(fresh):
            each = (getattr(whole, field.name) for whole in (state, fresh, wider))
            object.__setattr__(result, field.name, cleared(*each, episodes))  # type: ignore[call-arg]
        return result
    if state is fresh or (np.isscalar(state) and state == fresh):  # a constant
        return state
    raise NotPerEpisode


def _cleared_array(state: Any, fresh: Any, wider: Any, episodes: Array) -> Any:
    if getattr(state, "shape", None) != fresh.shape:
        raise NotPerEpisode
    match np.flatnonzero(np.subtract(wider.shape, fresh.shape) == 1).tolist():
        case [axis]:
            where, state = (*[slice(None)] * axis, episodes), deepcopy(state)
            state[where] = fresh[where]
            return state
        case [] if (state == fresh).all():
            return state
    raise NotPerEpisode
