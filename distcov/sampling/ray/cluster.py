"""Connecting to Ray: the current connection, an existing cluster, or a private local instance."""

import importlib
import json
import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from distcov.environ import restored
from distcov.errors import InputError, RunError
from distcov.sampling.machine import available_cpus

_NODE_SCRIPT = Path(__file__).with_name("node.py")


@contextmanager
def ray_cluster(
    address: str | None = None, *, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[None]:
    """Be connected to Ray within the block.

    A Ray that this process is already connected to is used and left running. Otherwise this joins
    `address` or `RAY_ADDRESS`. With neither, it starts a private Ray that listens and connects on
    loopback only, and is gone after the block.

    `meanwhile` is called once before the block, in this thread, while a private Ray is starting.
    """
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            meanwhile()
        elif address == "local":
            stack.enter_context(_private_ray(meanwhile))
        else:
            stack.enter_context(_joined(address))
            meanwhile()
        yield


@contextmanager
def _private_ray(meanwhile: Callable[[], object]) -> Iterator[None]:
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
        node = subprocess.Popen(
            [sys.executable, "-P", _NODE_SCRIPT, str(available_cpus())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,  # Ctrl-C is for the caller, which may want to save first
        )
        stack.callback(_stop, node)
        meanwhile()
        importlib.import_module("ray")  # while the node is still starting
        assert node.stdout is not None
        if not (line := node.stdout.readline()):
            log.seek(0)
            raise RunError(f"Ray did not start on this machine:\n{log.read()[-2000:].strip()}")
        report = json.loads(line)
        stack.callback(_remove_if_killed, node, report["folder"])
        stack.enter_context(_token(report["token_file"]))
        stack.enter_context(_connected(report["address"], loopback=True, _skip_env_hook=True))
        yield


def _stop(node: subprocess.Popen[bytes]) -> None:
    """Wait until the node has ended its processes and removed its folder."""
    node.terminate()
    node.communicate()


def _remove_if_killed(node: subprocess.Popen[bytes], folder: str) -> None:
    if node.poll() is not None:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _token(path: str) -> Iterator[None]:
    """Authenticate with the token in `path`, and leave the user's own alone."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    loader = AuthenticationTokenLoader.instance()
    with restored("RAY_AUTH_TOKEN_PATH"):
        os.environ["RAY_AUTH_TOKEN_PATH"] = path
        loader.reset_cache()
        loader.has_token(ignore_auth_mode=True)  # reads it, and keeps it until the next reset
    try:
        yield
    finally:
        loader.reset_cache()


@contextmanager
def _joined(address: str) -> Iterator[None]:
    host = None if address == "auto" else _reachable_host(address)

    from ray._private.services import find_node_ids

    if not find_node_ids():  # Ray would wait a minute for one
        raise InputError(
            f"cannot join the Ray cluster at {address}: this machine runs no Ray node. Start one "
            "with `ray start --address=HOST:PORT`, or send the run there with `ray job submit`."
        )
    with ExitStack() as stack:
        try:
            stack.enter_context(_connected(address, host in ("localhost", "127.0.0.1", "::1")))
        except (ConnectionError, RuntimeError, ValueError) as error:
            cause = f"{error} {error.__cause__ or ''}".strip()
            raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
        yield


def _reachable_host(address: str) -> str:
    """The host of `address`, if it answers. Ray itself would keep trying for many minutes."""
    if "://" in address:
        raise InputError(
            f"address {address!r} is for Ray's dashboard or client. Give the head's HOST:PORT from "
            "a node of the cluster, or send the run there with `ray job submit`."
        )
    try:
        url = urlsplit(f"//{address}")
        if not url.hostname or not url.port:
            raise ValueError("it should be HOST:PORT, 'auto' or 'local'")
        socket.create_connection((url.hostname, url.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(f"no Ray cluster answers at address {address!r}: {error}") from None
    return url.hostname


@contextmanager
def _connected(address: str, loopback: bool, **options: Any) -> Iterator[None]:
    """`ray.init`, without its output and its signal handlers."""
    from unittest.mock import patch

    import ray
    from ray._private import ray_constants, utils, worker

    with ExitStack() as stack:
        stack.enter_context(patch.object(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True))
        if loopback:  # or Ray swaps it for the address from which this machine reaches 8.8.8.8
            stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        stack.callback(ray.shutdown)
        with (
            restored("PYTHONBREAKPOINT"),
            patch.object(utils, "set_sigterm_handler"),
            patch.object(worker, "listen_error_messages"),  # the pool reports deaths that matter
        ):
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
        yield
