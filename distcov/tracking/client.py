"""The calls to `wandb`. Whatever cannot go to the server is written offline, for `wandb sync`."""

import json
import logging
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import wandb

from distcov.charts import Chart, Gallery, Table, on_one_scale
from distcov.config.schema import WandbSettings
from distcov.environ import restored
from distcov.files import write_atomically

logger = logging.getLogger(__name__)

ANSWER_SECONDS = 8
UPLOAD_SECONDS = 14
EXIT_CODES = {"finished": 0, "stopped": 255}  # W&B shows 255 as killed, and 1 as failed
PRIVATE: dict[str, Any] = {
    "host": "",
    "console": "off",
    "save_code": False,
    "disable_git": True,
    "label_disable": True,  # it reads the caller's script
    "x_disable_meta": True,  # the command line and its paths
    "x_disable_stats": True,  # the system monitor probes a cloud metadata address
    "x_disable_machine_info": True,
    "x_save_requirements": False,
}
"""A release of W&B that lacks one of these refuses them all, and then nothing is logged."""

_session_lock = threading.Lock()


@dataclass
class WandbClient:
    """Opens a W&B run when it is made. `on_stop` is called from another thread."""

    settings: WandbSettings
    folder: Path
    run_id: str
    config: dict[str, Any]
    axis: str
    on_stop: Callable[[], None]

    def __post_init__(self) -> None:
        self.url: str | None = None
        self.problem: str | None = None
        self.records: list[Path] = []
        self._rows: list[dict[str, Any]] = []
        self._run: wandb.Run | None = None
        self._owns_service = False
        with self._session():
            self._run = self._connect()
        # Ctrl-C inside `run.log` would leave W&B's client waiting for ever at its end. Python
        # interrupts only the main thread, so another one logs the rows.
        self._unsent: SimpleQueue[dict[str, Any] | None] = SimpleQueue()
        self._sender = threading.Thread(target=self._send_rows, name="wandb", daemon=True)
        self._sender.start()

    def log(self, row: dict[str, Any]) -> None:
        self._rows.append(row)
        self._unsent.put(row)

    def finish(self, summary: dict[str, Any], charts: list[Chart], cover: Path | None) -> None:
        self._unsent.put(None)
        self._sender.join()
        with self._session(), ExitStack() as stack:
            stack.callback(self._end_service)
            if self._run:
                first_step = self._run.starting_step
                try:
                    self._close(self._run, summary, charts, cover)
                except Exception:
                    self._close(self._reopen(self._run, first_step), summary, charts, cover)

    def _send_rows(self) -> None:
        while self._run and (row := self._unsent.get()) is not None:
            with suppress(Exception):  # W&B's service has died, which `finish` makes up for
                self._run.log(dict(row))

    @contextmanager
    def _session(self) -> Iterator[None]:
        """Set what W&B reads only from variables, and afterwards leave the process as it was."""
        variables = {
            "WANDB_ERROR_REPORTING": "false",
            "WANDB_SHOW_INFO": "false",
            "WANDB__DISABLE_VIEWER": "true",  # a request that would wait for a stalled server
            # Stage artifacts in the run folder, since a node's home folder may be temporary.
            "WANDB_DATA_DIR": str(self.folder / "wandb"),
            "WANDB_CACHE_DIR": str(self.folder / "wandb" / "cache"),
        }
        if self.settings.mode != "auto":
            variables["WANDB_MODE"] = self.settings.mode
        with _session_lock, ExitStack() as undo:
            for name in (*variables, "WANDB_RUN_ID", "WANDB_SERVICE"):
                undo.enter_context(restored(name))
            for hook in ("exit", "excepthook"):  # each new service would wrap them once more
                undo.callback(setattr, sys, hook, getattr(sys, hook))
            os.environ.update(variables)
            if not os.environ.get("WANDB_RUN_ID"):  # W&B refuses an empty one
                os.environ.pop("WANDB_RUN_ID", None)
            try:
                yield
            except Exception as error:
                self.problem = _cause(error)

    def _defaults(self) -> wandb.Settings:
        """W&B's settings from its files and variables. This starts its service if none runs."""
        had_service = "WANDB_SERVICE" in os.environ
        defaults = wandb.setup().settings
        self._owns_service |= "WANDB_SERVICE" in os.environ and not had_service
        return defaults

    def _end_service(self) -> None:
        if self._owns_service and wandb.run is None:  # or the caller's run still needs it
            self._owns_service = False
            with suppress(Exception, SystemExit):  # it exits if the service was killed
                wandb.teardown()

    def _connect(self) -> wandb.Run | None:
        """An online run if that is wanted and the server answers, else an offline one."""
        defaults = self._defaults()
        mode = defaults.mode if self.settings.mode == "auto" else self.settings.mode
        if mode == "disabled":
            return None
        if mode in ("offline", "dryrun"):
            return self._open(online=False)
        earlier = set(self.folder.glob("wandb/run-*"))
        try:
            if defaults.api_key or wandb.login(prompt=False, verify=False):
                return self._open(online=True)
            self.problem = "no API key; `wandb login` stores one"
        except Exception as error:
            self.problem = _cause(error)
            self._end_service()  # or the failed attempt would keep the run's id in use
            for attempt in set(self.folder.glob("wandb/run-*")) - earlier:
                shutil.rmtree(attempt)
        return self._open(online=False)

    def _open(self, *, online: bool) -> wandb.Run:
        defaults = self._defaults()
        with ExitStack() as undo:
            if wandb.run or "WANDB_RUN_ID" not in os.environ:
                # Any trial of a sweep is the caller's, and W&B would give this run the same id.
                undo.callback(setattr, defaults, "sweep_id", defaults.sweep_id)
                defaults.sweep_id = None
            run = wandb.init(
                **self._identity(defaults),
                mode="online" if online else "offline",
                resume="allow" if self.records else defaults.resume or "allow",
                reinit="create_new",
                dir=self.folder,
                name=self.settings.name or defaults.run_name or self.folder.name,
                group=self.settings.group,
                tags=self.settings.tags or None,
                config=self.config,
                allow_val_change=True,  # a resume may ask for more rounds
                settings=wandb.Settings(
                    **PRIVATE,
                    init_timeout=min(ANSWER_SECONDS, defaults.init_timeout) if online else 300,
                    finish_timeout=UPLOAD_SECONDS if online else 0,
                    finish_timeout_raises=True,
                    stop_fn=self.on_stop,
                    silent=True,
                    symlink=False,
                    use_dot_wandb=False,
                    x_transaction_log_flush_interval=2,  # seconds of rows that SIGKILL can lose
                ),
            )
        run.define_metric(self.axis)
        run.define_metric("*", step_metric=self.axis, step_sync=False)
        self.records.append(Path(run.settings.sync_dir))
        if online and not self.url:
            self.url = run.url
            logger.info("Logging to %s", self.url)
        return run

    def _identity(self, defaults: wandb.Settings) -> dict[str, Any]:
        """The run's id, project and entity. A sweep agent's are saved for a later resume."""
        saved = self.folder / "wandb" / "agent.json"
        if defaults.sweep_id:
            saved.parent.mkdir(exist_ok=True)
            chosen = {"id": defaults.run_id, "project": defaults.project, "entity": defaults.entity}
            write_atomically(saved, json.dumps(chosen))
        identity = {
            "id": self.run_id,
            "project": self.settings.project,
            "entity": self.settings.entity,
        }
        if saved.exists():
            identity = json.loads(saved.read_text())
        return identity | {"project": identity["project"] or defaults.project or "distcov"}

    def _reopen(self, dead: wandb.Run, first_step: int) -> wandb.Run:
        """The run on a new service, with the rows that the old one lost.

        A scheduler signals every process of a job, which kills W&B's service before the run ends.
        """
        self._end_service()
        if dead.offline:
            shutil.rmtree(self.records.pop())
        run = self._open(online=False) if dead.offline else self._connect()
        assert run
        uploaded = 0 if run.offline else max(0, run.starting_step - first_step)
        for row in self._rows[uploaded:]:
            run.log(dict(row))
        return run

    def _close(
        self, run: wandb.Run, summary: dict[str, Any], charts: list[Chart], cover: Path | None
    ) -> None:
        exit_code = EXIT_CODES.get(summary.get("status", ""), 1)
        problem = None
        try:
            if not run.offline:
                wandb.Api(timeout=ANSWER_SECONDS)  # raises unless the server accepts the key
            _log_results(run, summary, charts, cover)
        except Exception as error:
            problem = _cause(error)
        try:
            run.finish(exit_code)
        except TimeoutError:
            self.problem = "the server did not answer in time"
        self.problem = self.problem or problem
        if problem and not run.offline:  # an online run cannot record an artifact with no server
            self._close(self._open(online=False), summary, charts, cover)


def _log_results(
    run: wandb.Run, summary: dict[str, Any], charts: list[Chart], cover: Path | None
) -> None:
    run.summary.update(summary)
    if cover and cover.is_dir():
        artifact = wandb.Artifact(re.sub(r"[^\w.-]", "-", f"cover-{run.id}"), type="cover")
        artifact.add_dir(str(cover), skip_cache=True)
        run.log_artifact(artifact)
    with tempfile.TemporaryDirectory() as scratch:
        panels = {
            _panel_name(chart.title): _media(chart, Path(scratch, str(index)))
            for index, chart in enumerate(on_one_scale(charts))
        }
        if panels:
            run.log(panels)


def _panel_name(title: str) -> str:
    return "charts/" + re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")[:80]


def _media(chart: Chart, stem: Path) -> Any:
    """The chart as a W&B table, picture or list of pictures, whose files are named after `stem`."""
    if isinstance(chart, Table):
        rows = [list(row) for row in chart.rows]
        return wandb.Table(columns=list(chart.columns), data=rows, allow_mixed_types=True)
    if isinstance(chart, Gallery):
        return [
            _picture(Path(f"{stem}-{index}.{picture.format}"), picture.file, picture.label)
            for index, picture in enumerate(chart.pictures)
        ]
    from distcov.charts.drawing import png

    return _picture(stem.with_suffix(".png"), png(chart), chart.caption)


def _picture(path: Path, content: bytes, caption: str) -> wandb.Image | wandb.Video:
    path.write_bytes(content)
    if path.suffix == ".gif":  # given a file, W&B needs no video encoder
        return wandb.Video(str(path), caption=caption, format="gif")
    return wandb.Image(str(path), caption=caption or None)


def _cause(error: Exception) -> str:
    """The error's first sentence, without the response body or advice that W&B appends."""
    sentence = re.split(r"\.\s|\n|: [{<]", str(error).strip())[0].rstrip(".")
    return sentence[:200] or type(error).__name__
