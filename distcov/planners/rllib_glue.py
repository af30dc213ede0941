"""What the planners on RLlib share: its spaces, its device, and a guard on its side effects."""

import logging
import random
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from distcov.environ import restored
from distcov.networks.torch_form import torch_device
from distcov.spaces import Spaces


@contextmanager
def silenced() -> Iterator[None]:
    """Hide RLlib's warnings."""
    with warnings.catch_warnings(action="ignore"), ExitStack() as undo:
        for logger in map(logging.getLogger, ("ray", "ray.rllib")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield


@contextmanager
def contained() -> Iterator[None]:
    """Silence RLlib, and restore the global generators and flags that it sets with a seed."""
    cudnn, gpus = torch.backends.cudnn, range(torch.cuda.device_count())
    with silenced(), torch.random.fork_rng(gpus), ExitStack() as undo:
        undo.enter_context(restored("CUBLAS_WORKSPACE_CONFIG"))
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        undo.callback(torch.set_deterministic_debug_mode, torch.get_deterministic_debug_mode())
        for flag in ("deterministic", "benchmark"):
            undo.callback(setattr, cudnn, flag, getattr(cudnn, flag))
        yield


def on_device(learner_class: type, name: str) -> type:
    """A subclass of one of RLlib's Learners that trains on this device, or else on the run's.

    Told of a GPU, RLlib would ask Ray for it, and that starts a Ray with its default settings.
    """
    device = torch_device(name)
    fixed = property(lambda _: device, lambda *_: None)  # `build` assigns RLlib's own choice
    return type(learner_class.__name__, (learner_class,), {"_device": fixed})


def network_spaces(
    spaces: Spaces, clock: int | None, size: int | None = None
) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The spaces of a network: `size` inputs, or else `network_inputs`, and action codes."""
    size = size or spaces.observations.feature_size + bool(clock)
    inputs = gym.spaces.Box(-np.inf, np.inf, (size,))
    if spaces.actions.in_parts:
        return inputs, gym.spaces.MultiDiscrete(list(spaces.actions.choices.sizes))
    if spaces.actions.count is None:
        return inputs, gym.spaces.Box(-1, 1, (spaces.actions.size,))
    return inputs, gym.spaces.Discrete(spaces.actions.count)
