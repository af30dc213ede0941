"""The process that holds a run's W&B client. `tracker.py` starts it as a script.

It reads JSON lines: what the run is, then one row for each round, then the summary. If its input
ends early the runner has died, and it closes the run as failed, with every row that it was given.

W&B does its work in a further process, its service (wandb-core). A signal to a whole job kills the
service, whatever this process ignores. The run is then reopened on a new one.
"""

import json
import os
import re
import shutil
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import psutil
import wandb
from wandb.sdk import wandb_setup
from wandb.sdk.lib import run_stopping, wbauth

START_SECONDS = 8.0
UPLOAD_SECONDS = 14.0
STOP_POLL_SECONDS = 0.5
SERVICE_DEATHS = 3
EXIT_CODES = {"finished": 0, "stopped": 255}  # W&B shows 255 as killed, and 1 as failed


def tell(**news: Any) -> None:
    try:
        os.write(sys.stdout.fileno(), f"{json.dumps(news)}\n".encode())
    except BrokenPipeError:
        return  # the runner has died, but the W&B run must still be closed


def cause(error: Exception) -> str:
    """The error's first sentence, without the response body or advice that W&B appends."""
    sentence = re.split(r"\.\s|\n|: [{<]", str(error).strip())[0].rstrip(".")
    return sentence[:200] or type(error).__name__


def has_key(settings: wandb.Settings) -> bool:
    found = wbauth.authenticate_session(host=settings.base_url, source="distcov", prompt=False)
    return found is not None


def identity(request: dict[str, Any], defaults: wandb.Settings) -> dict[str, Any]:
    """The W&B run's id, project and entity.

    A sweep agent's choices override the config, and are saved for a later resume. Without an
    agent, `WANDB_RUN_ID` overrides only the id.
    """
    kept = Path(request["folder"], "wandb", "agent.json")
    if defaults.sweep_id and defaults.run_id:
        chosen = {"id": defaults.run_id, "project": defaults.project, "entity": defaults.entity}
        kept.parent.mkdir(exist_ok=True)
        kept.with_suffix(".new").write_text(json.dumps(chosen))
        kept.with_suffix(".new").replace(kept)
    if kept.exists():
        request = json.loads(kept.read_text())
    project = request["project"] or defaults.project or "distcov"
    return {"id": defaults.run_id or request["id"], "project": project, "entity": request["entity"]}


def start(request: dict[str, Any], defaults: wandb.Settings, online: bool) -> wandb.Run:
    run = wandb.init(
        **identity(request, defaults),
        mode="online" if online else "offline",
        resume=request.get("resume") or defaults.resume or "allow",
        dir=request["folder"],
        name=request["name"] or defaults.run_name or Path(request["folder"]).name,
        group=request["group"],
        tags=request["tags"] or None,
        config=request["config"],
        allow_val_change=True,  # a resume may ask for more rounds
        settings=wandb.Settings(
            init_timeout=min(START_SECONDS, defaults.init_timeout) if online else 300,
            finish_timeout=UPLOAD_SECONDS if online else 0,
            finish_timeout_raises=True,
            stop_fn=partial(tell, stop=True),  # by default, Stop interrupts only this process
            console="off",
            symlink=False,
            use_dot_wandb=False,
            save_code=False,
            disable_git=True,
            x_disable_meta=True,  # it would describe this script, and not the run
            x_disable_stats=True,  # the system monitor probes a cloud metadata address
            x_disable_machine_info=True,
            x_disable_viewer=True,
            x_save_requirements=False,
            x_transaction_log_flush_interval=2,  # seconds of records that SIGKILL can lose
        ),
    )
    run.define_metric(request["axis"])
    run.define_metric("*", step_metric=request["axis"], step_sync=False)
    return run


def connect(request: dict[str, Any], defaults: wandb.Settings) -> wandb.Run:
    """An online run if that is wanted and the server answers, else an offline one."""
    mode, records = request["mode"], Path(request["folder"], "wandb")
    earlier = set(records.glob("run-*"))
    if mode == "online" or (mode == "auto" and defaults.mode not in ("offline", "dryrun")):
        try:
            if has_key(defaults):
                run = start(request, defaults, online=True)
                tell(url=run.url)
                return run
            tell(problem="no API key; `wandb login` stores one")
        except Exception as error:
            if service_died():
                raise
            tell(problem=cause(error))
            wandb.teardown()  # or the failed attempt would keep the run's id in use
            for attempt in set(records.glob("run-*")) - earlier:
                shutil.rmtree(attempt)
    tell(offline=True)
    return start(request, defaults, online=False)


def media(chart: dict[str, Any]) -> Any:
    if "gallery" in chart:
        return [media(picture) for picture in chart["gallery"]]
    if chart.get("image", "").endswith(".gif"):  # given a file, W&B needs no video encoder
        return wandb.Video(chart["image"], caption=chart["caption"], format="gif")
    if "image" in chart:
        return wandb.Image(chart["image"], caption=chart["caption"] or None)
    return wandb.Table(columns=chart["columns"], data=chart["rows"], allow_mixed_types=True)


def panel_name(title: str) -> str:
    return "charts/" + re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")[:80]


def queue_artifact(run: Any, artifact: wandb.Artifact) -> wandb.Artifact:
    """Log an artifact as an offline run does. Online, W&B's service uploads it all the same.

    `log_artifact` would first wait for the server, and leave nothing for `wandb sync` if it failed.
    """
    artifact.finalize()
    run._interface.publish_artifact(run, artifact, ["latest"])
    return artifact


def log_results(run: Any, results: dict[str, Any]) -> None:
    run.log_artifact = partial(queue_artifact, run)  # tables log artifacts too
    # The last round's figures are running ones; the summary's replace them.
    run.summary.update(results["summary"])
    if results["cover"] and Path(results["cover"]).is_dir():
        artifact = wandb.Artifact(re.sub(r"[^\w.-]", "-", f"cover-{run.id}"), type="cover")
        artifact.add_dir(results["cover"], skip_cache=True)
        run.log_artifact(artifact)
    if charts := {panel_name(chart["title"]): media(chart) for chart in results["charts"]}:
        run.log(charts)


def gave_up(log: Path) -> bool:
    """Whether an upload failed for good. `finish` does not say; only the client's log does."""
    errors = re.findall(r'"level":"ERROR[^"]*","msg":"([^"]*)', log.read_text(errors="replace"))
    return any(re.search("fatal|upload|runfiles|artifact", error, re.I) for error in errors)


def service_died(patience: float = 0.5) -> bool:
    """Whether W&B's service has ended, or does so within `patience` seconds."""
    return not psutil.wait_procs(psutil.Process().children(), timeout=patience)[1]


class Recorder:
    """Logs the runner's messages, and keeps them to log again if the service dies."""

    def __init__(self, request: dict[str, Any], messages: Iterator[dict[str, Any]]) -> None:
        self._request, self._messages = request, messages
        self._received: list[dict[str, Any]] = []
        self._first_step: int | None = None  # the server's history step for our first row
        self._offline_records: Path | None = None

    def record(self) -> None:
        for deaths in range(SERVICE_DEATHS + 1):
            try:
                self._log_and_close(self._open())
                return
            except Exception:
                if deaths == SERVICE_DEATHS or not service_died():
                    raise
                with suppress(Exception):  # it fails to reach the service, but resets W&B
                    wandb.teardown()

    def _open(self) -> wandb.Run:
        run = connect(self._request, wandb.setup().settings)
        tell(records=run.settings.sync_dir)
        self._request = self._request | {"resume": "allow"}
        if run.offline:
            self._request["mode"] = "offline"
            earlier, self._offline_records = self._offline_records, Path(run.settings.sync_dir)
            if earlier and earlier != self._offline_records:  # incomplete, and logged again
                shutil.rmtree(earlier, ignore_errors=True)
        elif self._first_step is None:
            self._first_step = run.starting_step
        return run

    def _log_and_close(self, run: wandb.Run) -> None:
        uploaded = 0 if run.offline else run.starting_step - (self._first_step or 0)
        again = [m for i, m in enumerate(self._received) if i >= uploaded or "row" not in m]
        exit_code = 1
        try:
            for message in chain(again, self._new_messages()):
                if "row" in message:
                    run.log(message["row"])
                else:
                    exit_code = EXIT_CODES.get(message["summary"].get("status"), 1)
                    log_results(run, message)
        finally:
            run.finish(exit_code)
        if service_died(patience=0):
            raise ConnectionError("its service was killed")
        if not run.offline and gave_up(Path(run.settings.log_internal)):
            tell(problem="the server refused an upload")
        tell(closed=True)

    def _new_messages(self) -> Iterator[dict[str, Any]]:
        for message in self._messages:
            self._received.append(message)
            yield message


def main(lines: Iterable[str]) -> None:
    messages = (json.loads(line) for line in lines if line.endswith("\n"))
    request = next(messages)
    if request["mode"] == "auto" and _is_disabled():
        tell(disabled=True)
    else:
        Recorder(request, messages).record()


def _is_disabled() -> bool:
    """Whether W&B's variables or settings files switch it off. This starts no service."""
    return wandb_setup.singleton().settings.mode == "disabled"


if __name__ == "__main__":
    # A scheduler signals every process of a job. The tracker starts this one with both blocked.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # By default, W&B asks its service only every 15 s whether Stop was pressed.
    run_stopping.RunStopChecker = partial(  # type: ignore[assignment, misc]
        run_stopping.RunStopChecker, poll_interval=STOP_POLL_SECONDS
    )
    try:
        main(sys.stdin)
    except Exception as error:
        tell(problem=cause(error))
