"""The process that holds a run's W&B client. `tracker.py` starts it as a script.

It reads JSON lines: what the run is, then one row for each round, then the summary. If its input
ends early the runner has died, and it closes the run as failed, with every row that it was given.
"""

import json
import os
import re
import shutil
import signal
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import wandb
from wandb.sdk.lib import wbauth

START_SECONDS = 8.0
UPLOAD_SECONDS = 14.0
EXIT_CODES = {"finished": 0, "stopped": 255}  # W&B shows 255 as killed, and 1 as failed


def tell(**news: Any) -> None:
    try:
        os.write(sys.stdout.fileno(), f"{json.dumps(news)}\n".encode())
    except BrokenPipeError:
        return  # the runner has died, and the records are still worth closing


def cause(error: Exception) -> str:
    """The first sentence. W&B goes on with the server's page, or advice on our settings."""
    sentence = re.split(r"\.\s|\n|: [{<]", str(error).strip())[0].rstrip(".")
    return sentence[:200] or type(error).__name__


def has_key(settings: wandb.Settings) -> bool:
    found = wbauth.authenticate_session(host=settings.base_url, source="distcov", prompt=False)
    return found is not None


def identity(request: dict[str, Any], defaults: wandb.Settings) -> dict[str, Any]:
    """Which W&B run this is. What a sweep agent chose wins, and is kept for a later resume."""
    kept = Path(request["folder"], "wandb", "agent.json")
    if defaults.sweep_id and defaults.run_id:
        chosen = {"id": defaults.run_id, "project": defaults.project, "entity": defaults.entity}
        kept.parent.mkdir(exist_ok=True)
        kept.with_suffix(".new").write_text(json.dumps(chosen))
        kept.with_suffix(".new").replace(kept)
    if kept.exists():
        request = json.loads(kept.read_text())
    project = request["project"] or defaults.project or "distcov"
    return {"id": request["id"], "project": project, "entity": request["entity"]}


def start(request: dict[str, Any], defaults: wandb.Settings, online: bool) -> wandb.Run:
    run = wandb.init(
        **identity(request, defaults),
        mode="online" if online else "offline",
        resume="allow",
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
            x_transaction_log_flush_interval=2,  # what a kill of the whole job can lose
        ),
    )
    run.define_metric("round")
    run.define_metric("*", step_metric="round", step_sync=False)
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
            tell(problem=cause(error))
            wandb.teardown()  # the failed attempt holds on to the run's id
            for attempt in set(records.glob("run-*")) - earlier:
                shutil.rmtree(attempt)
    tell(offline=True)
    return start(request, defaults, online=False)


def media(chart: dict[str, Any]) -> wandb.Image | wandb.Table:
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


def main(lines: Iterable[str]) -> None:
    messages = (json.loads(line) for line in lines if line.endswith("\n"))
    request = next(messages)
    defaults = wandb.setup().settings
    if request["mode"] == "auto" and defaults.mode == "disabled":
        tell(disabled=True)
        return
    run = connect(request, defaults)
    tell(records=run.settings.sync_dir)
    exit_code = 1
    try:
        for message in messages:
            if "row" in message:
                run.log(message["row"])
            else:
                exit_code = EXIT_CODES.get(message["summary"].get("status"), 1)
                log_results(run, message)
    finally:
        run.finish(exit_code)
    if not run.offline and gave_up(Path(run.settings.log_internal)):
        tell(problem="the server refused an upload")
    tell(closed=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler signals every process of a job
    try:
        main(sys.stdin)
    except Exception as error:
        tell(problem=cause(error))
