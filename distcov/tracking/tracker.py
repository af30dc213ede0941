"""Logging a run to Weights & Biases.

The W&B client runs in a process of its own (`client.py`). So it starts while the run is
already learning, shares no settings or output with the caller, and can be killed if it stalls.
"""

import json
import logging
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psutil

from distcov.charts import Chart, Gallery, Table, on_one_scale
from distcov.config.schema import WandbSettings
from distcov.redaction import redact, scrub_messages
from distcov.storage.locations import is_remote
from distcov.tracking.stopping import StopButton

logger = logging.getLogger(__name__)

# The longest that `finish` waits for a server. It exceeds the client's two timeouts together.
PATIENCE_SECONDS = 25.0
AGENT_VARIABLES = ("WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH", "WANDB_RUN_ID")


def choose_run_id(saved: str | None) -> str:
    """`WANDB_RUN_ID`, or else the id that a resumed run has `saved`, or else a new one."""
    return _inherited_variables().get("WANDB_RUN_ID") or saved or uuid.uuid4().hex[:12]


class Tracker:
    """One W&B run. W&B's failures are reported by `finish`, the only call that waits."""

    def __init__(
        self,
        settings: WandbSettings,
        folder: Path,
        run_id: str,
        config: dict[str, Any],
        axis: str | None = None,
    ) -> None:
        """`axis` is the key that rows are plotted against. Default: a run's steps or rounds."""
        self._client: _Client | None = None
        self._stop = StopButton()
        if settings.mode == "disabled":
            return
        self._client = _Client(folder.absolute(), on_stop=self._stop.press)
        self._client.send(
            folder=str(folder.absolute()),
            id=run_id,
            config=redact(config),
            axis=axis or ("env_steps" if config.get("steps") else "round"),
            **redact(settings.model_dump()),
        )

    def stoppable(self) -> AbstractContextManager[None]:
        """Within this block, W&B's Stop button raises `StoppedFromWandb`."""
        return self._stop.armed() if self._client else nullcontext()

    def log(self, row: dict[str, Any]) -> None:
        if self._client:
            self._client.send(row=row)
            self._stop.check()

    def finish(
        self,
        summary: dict[str, Any],
        charts: list[Chart],
        cover: Path | None,
        stored_at: str | None = None,
    ) -> str | None:
        """Close the run. Returns a line for the user: the run's URL, or how to upload it.

        `stored_at` is where the run folder ends up, if that is a storage URI.
        """
        client, self._client = self._client, None
        if client is None:
            return None
        deadline = time.monotonic() + PATIENCE_SECONDS
        charts = on_one_scale(charts)
        with tempfile.TemporaryDirectory() as scratch:
            client.send(
                summary=scrub_messages(summary),
                charts=[_portable(chart, Path(scratch, str(i))) for i, chart in enumerate(charts)],
                cover=str(cover.absolute()) if cover else None,
            )
            return _closing_line(client.close(deadline), stored_at)


class _Client:
    """The client's process. Messages go to it as JSON lines, and it answers with its state."""

    def __init__(self, folder: Path, on_stop: Callable[[], None]) -> None:
        self._state: dict[str, Any] = {}
        self._on_stop = on_stop
        with _stop_signals_blocked():  # it must survive them while it is still importing W&B
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("client.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=_environment(folder),
                text=True,
                start_new_session=True,  # Ctrl-C goes to the runner, which then closes the run
            )
        # Write from a thread: the pipe fills up while the client waits for a server.
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def send(self, **message: Any) -> None:
        line = json.dumps(message, default=str)
        self._writer.submit(print, line, file=self._process.stdin, flush=True)

    def close(self, deadline: float) -> dict[str, Any]:
        assert self._process.stdin
        self._writer.submit(self._process.stdin.close)
        try:
            self._reader.join(deadline - time.monotonic())
            if self._state.get("offline"):  # no server can stall it, so give a busy machine time
                self._reader.join(10 * PATIENCE_SECONDS)
        finally:
            if self._reader.is_alive():
                self._state.setdefault("problem", "the server did not answer in time")
                self._kill()
            self._process.wait()
            self._writer.shutdown()
        return self._state

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                with suppress(ValueError):  # a start-up hook of the user's Python may print too
                    news = dict(json.loads(line))
                    if "url" in news and "url" not in self._state:
                        logger.info("Logging to %s", news["url"])
                    self._state.update(news)
                    if "stop" in news:
                        logger.info("Stop was pressed in W&B.")
                        self._on_stop()

    def _kill(self) -> None:
        with suppress(psutil.Error):
            for service in psutil.Process(self._process.pid).children(recursive=True):
                service.kill()
        self._process.kill()


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Delay SIGINT and SIGTERM in this thread. A process that it starts inherits the mask."""
    with ExitStack() as undo:
        if hasattr(signal, "pthread_sigmask"):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _inherited_variables() -> dict[str, str]:
    """This process's environment, without what belongs to a W&B run of the caller's own."""
    taken = ["WANDB_SERVICE"]
    if getattr(sys.modules.get("wandb"), "run", None) is not None:
        taken += AGENT_VARIABLES
    elif not os.environ.get("WANDB_RUN_ID"):
        taken += ["WANDB_RUN_ID"]  # W&B refuses an empty one
    return {name: value for name, value in os.environ.items() if name not in taken}


def _environment(folder: Path) -> dict[str, str]:
    return _inherited_variables() | {
        "WANDB_ERROR_REPORTING": "false",
        "WANDB_SILENT": "true",
        # Stage artifacts in the run folder, since a node's home folder may be temporary.
        "WANDB_DATA_DIR": str(folder / "wandb"),
        "WANDB_CACHE_DIR": str(folder / "wandb" / "cache"),
        "OPENBLAS_NUM_THREADS": "1",
    }


def _portable(chart: Chart, stem: Path) -> dict[str, Any]:
    """A chart as JSON for the client: a table's data, or the paths of its pictures."""
    if isinstance(chart, Table):
        return chart.model_dump()
    if isinstance(chart, Gallery):
        files = []
        for index, picture in enumerate(chart.pictures):
            path = Path(f"{stem}-{index}.{picture.format}")
            path.write_bytes(picture.file)
            files.append({"image": str(path), "caption": picture.label})
        return {"title": chart.title, "gallery": files}
    from distcov.charts.drawing import png

    image = stem.with_suffix(".png")
    image.write_bytes(png(chart))
    return {"title": chart.title, "caption": chart.caption, "image": str(image)}


def _closing_line(state: dict[str, Any], stored_at: str | None) -> str | None:
    if state.get("disabled"):
        return None
    problem = state.get("problem") or (None if state.get("closed") else "its client stopped")
    if "records" not in state:
        return f"W&B logged nothing ({problem})."
    if "url" in state and not problem:
        return f"W&B: {state['url']}"
    records = Path(state["records"])
    # Each start or resume of a run has a folder of its own; `wandb sync` joins them in order.
    folders = sorted({records, *records.parent.glob("offline-run-*")})
    options = ["--include-online"] if "url" in state else []
    if stored_at and is_remote(stored_at):
        command = (
            f"download {shlex.quote(stored_at)}, and in it run {' '.join(['wandb sync', *options])}"
        )
    else:
        command = shlex.join(["wandb", "sync", *options, *(str(_short(p)) for p in folders)])
    outcome = f"may lack part of {state['url']}" if "url" in state else "logged offline"
    return f"W&B {outcome}{f' ({problem})' if problem else ''}. To upload it: {command}"


def sync_line(sweep: Path) -> str | None:
    """The line that tells the user how to upload a sweep's offline runs, if it has any."""
    pattern = "*/wandb/offline-run-*"
    if not any(sweep.glob(pattern)):
        return None
    folder = shlex.quote(str(_short(sweep.absolute())))
    return f"W&B logged offline. To upload it: wandb sync {folder}/{pattern}"


def _short(path: Path) -> Path:
    here = Path.cwd()
    if path.is_relative_to(here) and not str(path.relative_to(here)).startswith("-"):
        return path.relative_to(here)
    return path
