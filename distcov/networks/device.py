"""The device on which networks are trained. They act, and are saved, in NumPy whatever it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from distcov.errors import InputError

_device = ContextVar("device", default="cpu")


@contextmanager
def training_on(name: str) -> Iterator[None]:
    """Train on this device of torch within the block, in this thread."""
    token = _device.set(name)
    try:
        yield
    finally:
        _device.reset(token)


def training_device(own: str = "cpu") -> str:
    """The device of `training_on`, unless a learner has its `own` that is not the CPU."""
    return _device.get() if own == "cpu" else own


def require_device(name: str) -> None:
    """Refuse a device that is not there. The CPU is, so it does not wait for torch."""
    kind, _, index = name.partition(":")
    if kind == "cuda":
        import torch

        if int(index or 0) >= (found := torch.cuda.device_count()):
            raise InputError(f"device is {name}, but torch finds {found} GPUs. Try --device=cpu.")
