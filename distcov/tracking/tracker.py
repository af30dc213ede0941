"""What a command logs to Weights & Biases. Only a run that logs imports `wandb`."""

import os
import shlex
import sys
import uuid
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from distcov.charts import Chart
from distcov.config.schema import WandbSettings
from distcov.redaction import redact, scrub, scrub_messages
from distcov.storage.locations import is_remote
from distcov.tracking.stopping import StopButton

AGENT_VARIABLES = ("WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH", "WANDB_RUN_ID")


def choose_run_id(saved: str | None) -> str:
    """`WANDB_RUN_ID`, or else the id that a resumed run has `saved`, or else a new one."""
    caller_has_run = getattr(sys.modules.get("wandb"), "run", None) is not None
    given = None if caller_has_run else os.environ.get("WANDB_RUN_ID")
    return given or saved or uuid.uuid4().hex[:12]


class Tracker:
    """One W&B run. A failure of W&B raises nothing: the line that `finish` returns names it."""

    def __init__(
        self,
        settings: WandbSettings,
        folder: Path,
        run_id: str,
        config: dict[str, Any],
        axis: str | None = None,
    ) -> None:
        """`axis` is the key that rows are plotted against. Default: a run's steps or rounds."""
        self._stop = StopButton()
        self._client = None
        mode = os.environ.get("WANDB_MODE") if settings.mode == "auto" else settings.mode
        if mode != "disabled":
            from distcov.tracking.client import WandbClient

            settings = settings.model_copy(update=redact({"wandb": dict(settings)})["wandb"])
            axis = axis or ("env_steps" if config.get("steps") else "round")
            self._client = WandbClient(
                settings, folder.absolute(), run_id, redact(config), axis, self._stop.press
            )

    def stoppable(self) -> AbstractContextManager[None]:
        """Within this block, W&B's Stop button raises `StoppedFromWandb`."""
        return self._stop.armed()

    def log(self, row: dict[str, Any]) -> None:
        if self._client:
            self._client.log(row)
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
        client.finish(scrub_messages(summary), charts, cover)
        return scrub(_closing_line(client.url, client.records, client.problem, stored_at))


def _closing_line(
    url: str | None, records: list[Path], problem: str | None, stored_at: str | None
) -> str | None:
    if not records:
        return f"W&B logged nothing ({problem})." if problem else None
    if url and not problem:
        return f"W&B: {url}"
    command = "wandb sync --include-online" if url else "wandb sync"
    if stored_at and is_remote(stored_at):
        command = f"download {shlex.quote(stored_at)}, and in it run {command}"
    else:
        # Each start or resume of a run has a folder of its own; `wandb sync` joins them in order.
        folders = sorted({*records, *records[0].parent.glob("offline-run-*")})
        command += " " + shlex.join(str(_short(folder)) for folder in folders)
    outcome = f"may lack part of {url}" if url else "logged offline"
    if problem:
        outcome += f" ({problem})"
    return f"W&B {outcome}. To upload it: {command}"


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
