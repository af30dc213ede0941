"""What the planners on RLlib share: the spaces that it sees, and a guard on its side effects."""

import logging
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from distcov.spaces import Spaces


@contextmanager
def contained() -> Iterator[None]:
    """Silence RLlib's warnings, and restore the global random generators that it seeds."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    loggers = [logging.getLogger(name) for name in ("ray", "ray.rllib")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(action="ignore"), torch.random.fork_rng(devices=[]):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def network_spaces(spaces: Spaces, clock: int | None) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation and action spaces of a network: `network_inputs` and action codes."""
    inputs = gym.spaces.Box(-np.inf, np.inf, (spaces.observations.feature_size + bool(clock),))
    if spaces.actions.in_parts:
        return inputs, gym.spaces.MultiDiscrete(list(spaces.actions.choices.sizes))
    if spaces.actions.count is None:
        return inputs, gym.spaces.Box(-1, 1, (spaces.actions.size,))
    return inputs, gym.spaces.Discrete(spaces.actions.count)
