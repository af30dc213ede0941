"""Frames from an environment's `render`, made in a process of their own (`renderer.py`).

Graphics libraries abort or hang where there is no display, so a run never calls them itself.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import cloudpickle

from distcov.envs.rendering import headless
from distcov.reports.pictures.clips import Clip
from distcov.reports.pictures.renderer import NEWS, Job

START_SECONDS = 10.0
"""For imports, the environment and its graphics, beside the time that the job is given."""


@dataclass
class Rendered:
    clips: list[Clip] = field(default_factory=list)
    stills: dict[int, bytes] = field(default_factory=dict)
    """By the index of the sight."""
    episodes: int = 0
    problem: str = ""
    """Why the job was not finished. It follows the word "rendering"."""


def render(job: Job) -> Rendered:
    """As much of `job` as can be done in its time."""
    try:
        pickled = cloudpickle.dumps(job)
    except Exception:
        return Rendered(problem="needs an environment that can be sent to another process")
    try:
        with tempfile.TemporaryDirectory() as folder:
            ending = _run(pickled, folder, START_SECONDS + 3 * job.seconds)
            return _read(Path(folder), job, ending)
    except OSError as error:
        return Rendered(problem=f"failed: {error.strerror}")


def _run(pickled: bytes, folder: str, patience: float) -> str:
    """Returns what went wrong, supposing that the process does not say."""
    program = "from distcov.reports.pictures.renderer import main; main()"
    with subprocess.Popen(
        [sys.executable, "-P", "-c", program, folder, str(patience + 5)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=headless() | {"PYTHONPATH": os.pathsep.join(str(Path(p).absolute()) for p in sys.path)},
        start_new_session=True,
    ) as process:
        try:
            process.communicate(pickled, timeout=patience)
        except subprocess.TimeoutExpired:
            return f"took more than {patience:.0f} s"
        finally:
            if sys.platform != "win32":
                with suppress(OSError):  # with any simulator that it has started
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
    return "crashed, as it may with no display or OpenGL"


def _read(folder: Path, job: Job, ending: str) -> Rendered:
    rendered = Rendered(problem=ending)
    text = (folder / NEWS).read_text() if (folder / NEWS).exists() else ""
    *lines, _unfinished = text.split("\n")
    for news in map(json.loads, lines):
        match news["kind"]:
            case "episode":
                rendered.episodes += 1
            case "clip":
                file = (folder / news["file"]).read_bytes()
                rendered.clips.append(Clip(job.takes[news["index"]].member, news["steps"], file))
            case "still":
                rendered.stills[news["index"]] = (folder / news["file"]).read_bytes()
            case "problem":
                rendered.problem = news["text"]
            case "done":
                rendered.problem = ""
                break
    return rendered
