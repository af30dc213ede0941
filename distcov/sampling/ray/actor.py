"""What runs in each actor's process. It imports neither torch nor RLlib."""

import os
import pickle
import re
import sys
import traceback
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ray import cloudpickle
from ray._private.worker import global_worker
from threadpoolctl import threadpool_limits

from distcov.envs.batch import BatchEnv
from distcov.errors import InputError, RunError


class Reply(NamedTuple):
    """A task's result, or the error that it raised."""

    result: Any = None
    error: Exception | None = None


class RolloutActor:
    """Holds one environment and runs tasks on it.

    All data is sent as pickled bytes. Arrays then arrive writable, as they do in process, and do
    not pin the object store, and an error reaches the caller without Ray's wrapping.
    """

    def __init__(self, source: bytes, import_path: list[str], directory: str) -> None:
        self._source = source
        self._work: tuple[int, Any] | None = None
        # Where this node has the caller's folders, modules and relative paths mean the same here.
        sys.path[:] = dict.fromkeys([*filter(os.path.exists, import_path), *sys.path])
        if Path(directory).is_dir():
            os.chdir(directory)

    @cached_property
    def _env(self) -> BatchEnv:
        env = pickle.loads(self._source).batched()
        threadpool_limits(1, user_api="blas")
        return env

    def ping(self) -> str:
        """Return the path of this actor's stderr log, as soon as its process has started."""
        return str(global_worker.get_err_file_path())

    def prepare(self) -> None:
        """Build the environment before it is needed. An error comes back with the first task."""
        with suppress(Exception):
            _ = self._env

    def run(self, work_id: int, work: bytes, task: bytes) -> bytes:
        """Run one task of `work`, a pickled (function, shared), and return a pickled `Reply`."""
        try:
            env = self._env
            if self._work is None or self._work[0] != work_id:
                self._work = work_id, pickle.loads(work)
            function, shared = self._work[1]
            return dumps(Reply(result=function(env, shared, pickle.loads(task))))
        except Exception as error:
            return dumps(Reply(error=_portable(error)))

    def close(self) -> None:
        if "_env" in vars(self):
            self._env.close()


def dumps(value: object) -> bytes:
    return cloudpickle.dumps(value, protocol=5)


def _portable(error: Exception) -> Exception:
    """`error` in a form that survives pickling, which drops its traceback."""
    if isinstance(error, InputError | RunError):
        return error
    trace = "".join(traceback.format_exception(error)).rstrip()
    try:
        error = pickle.loads(dumps(error))
    except Exception:
        error = RunError(f"{type(error).__name__}: {error}")
    error.add_note(f"Raised in a rollout actor:\n{trace}")
    return error


_LAST_LINES = 10
_LAST_BYTES = 2**14
_NOISE = re.compile(
    r":\w+:|\*\*\*|PC:|\s+@|\[\d{4}-|Extension modules|$"
    r"|  File .*/(\w+-packages/ray|distcov/(envs|sampling))/"
)


def cause_of_death(error: Exception, log: str | None) -> str:
    """`log` names the actor's standard error, which we can read if it ran on this machine."""
    account = str(error).strip().splitlines()[-1]
    if "node has died" in str(error):
        account = "its node died."
    elif "connection error code" in account or "unavailable" in account:
        account = "its process died: it crashed, was killed, or ran out of memory."
    if lines := _last_lines(log):
        account += "\n    ".join([" Its last output:", *lines])
    return account


def _last_lines(log: str | None) -> list[str]:
    if log is None or not Path(log).is_file():
        return []
    with Path(log).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _LAST_BYTES))
        lines = file.read().decode(errors="replace").splitlines()
    return [line for line in lines if not _NOISE.match(line)][-_LAST_LINES:]
