"""The process that holds a private Ray on this machine, for as long as its parent lives.

Ray's defaults ask cloud metadata servers where they are, and listen on every interface. This
script is the guard against both. As a process of its own, it changes nothing in the caller's
environment, starts while the caller does other work, and cleans up after a caller that is killed.

Usage: python node.py CPUS. Prints one line of JSON when Ray is up, and ends when stdin does.
"""

import ctypes
import importlib
import json
import os
import secrets
import select
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes loopback the node's address, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "OPENBLAS_NUM_THREADS": "1",  # or every Ray process starts a thread per core on import
}
_SYSTEM_CONFIG = {
    "enable_worker_prestart": False,
    "prestart_worker_first_driver": False,
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    "memory_monitor_refresh_ms": 0,  # it kills actors when other programs fill the machine
}
_OBJECT_STORE_BYTES = 256 * 2**20
_LONGEST_TEMP_PATH = 24  # Ray and we add about 80 bytes, and a socket's path may have 107
_PR_SET_CHILD_SUBREAPER = 36


def main(cpus: int) -> None:
    parent = os.getppid()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    if sys.platform == "linux":  # orphaned workers become our children, so none can be missed
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    # Only the report may reach the parent's pipe, whatever Ray's processes print.
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    folder = _private_folder()
    try:
        token = folder / "token"
        token.write_text(secrets.token_hex(32))
        os.environ.update(_ENVIRONMENT, RAY_AUTH_TOKEN_PATH=str(token))
        os.environ.pop("RAY_REDIS_ADDRESS", None)
        node = _start_node(cpus, folder)
        facts = {"address": node.address, "folder": str(folder), "token_file": str(token)}
        print(json.dumps(facts), file=report, flush=True)
        # A fork of the parent can keep the pipe open after the parent has died.
        while os.getppid() == parent and not select.select([sys.stdin], [], [], 0.5)[0]:
            pass
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _kill_descendants()
        shutil.rmtree(folder, ignore_errors=True)


def _private_folder() -> Path:
    parent = Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute()
    usable = len(os.fsencode(parent)) <= _LONGEST_TEMP_PATH and parent.is_dir()
    return Path(tempfile.mkdtemp(prefix="ray-", dir=parent if usable else "/tmp"))


def _start_node(cpus: int, folder: Path) -> Any:
    """Ray's control store and scheduler, without the services that watch or report on them."""
    from ray._private import services
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    native = importlib.import_module("ray._raylet")  # its type stubs lack the names below

    class QuietNode(Node):
        def start_api_server(self, **_: Any) -> None:
            """It makes the metadata queries, and Ray starts it even with the dashboard off."""

        def start_raylet(self, *arguments: Any) -> None:
            """The scheduler insists on a dashboard agent, to export metrics that nobody reads.

            So declare the agent's ports unused, and run `cat` in its place: that too lives until
            the scheduler's pipe closes, and it opens no port and costs nothing.
            """
            for port in (
                native.METRICS_AGENT_PORT_NAME,
                native.METRICS_EXPORT_PORT_NAME,
                native.DASHBOARD_AGENT_LISTEN_PORT_NAME,
            ):
                native.persist_port(self.get_session_dir_path(), self.node_id, port, -1)
            services._build_python_executable_command_memory_profileable = lambda name, *_: (
                ["sh", "-c", "exec cat"] if name == "dashboard_agent" else [sys.executable, "-u"]
            )
            super().start_raylet(*arguments)

    parameters = RayParams(
        num_cpus=cpus,
        resources={"TPU": 0},  # a TPU that Ray finds is looked up on the metadata server
        object_store_memory=_OBJECT_STORE_BYTES,
        temp_dir=str(folder),
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        _system_config=dict(_SYSTEM_CONFIG),
    )
    try:
        return QuietNode(parameters, head=True, shutdown_at_exit=False, spawn_reaper=True)
    except Exception as error:
        for log in folder.glob("session_latest/logs/*.err"):  # about to be deleted
            error.add_note(log.read_text(errors="replace")[-500:])
        raise


def _kill_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(descendants, timeout=5)


if __name__ == "__main__":
    main(int(sys.argv[1]))
    os._exit(0)  # the parent is waiting, and unloading Ray takes longer than all the cleaning up
