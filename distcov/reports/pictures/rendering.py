"""Frames from an environment's `render`, made in a child process.

Graphics libraries abort or hang where there is no display, so a run never calls them itself. The
child reads a pickled `RenderJob`, and saves its `Rendered` as it goes, so that a crash loses only
the rest.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from pydantic import BaseModel

from distcov.arrays import Array
from distcov.charts.frames import SIDE, clip, fitted, still
from distcov.envs.adapters.legality import fill_mask
from distcov.envs.environment import Environment
from distcov.envs.faults import Fault, explain
from distcov.envs.loading.recipe import Env
from distcov.envs.rendering import headless, rendering
from distcov.files import write_atomically
from distcov.reports.pictures.clips import Clip, Shot
from distcov.reports.pictures.survey import Visit
from distcov.spaces import Spaces, unstack

START_SECONDS = 10.0
"""For imports, the environment and its graphics, beside the time that the job is given."""


class RenderJob(NamedTuple):
    environment: Environment
    shots: Sequence[Shot]
    visits: Sequence[Visit]
    seconds: float
    """The time allowed for each of: rendering the clips, stepping them, and replaying visits."""


class Rendered(BaseModel, ser_json_bytes="base64", val_json_bytes="base64"):
    clips: list[Clip] = []
    stills: dict[int, bytes] = {}
    """By the index of the visit."""
    episodes: int = 0
    problem: str = ""
    """Why the job was not finished. It follows the word "rendering"."""
    finished: bool = False


def render(job: RenderJob) -> Rendered:
    """As much of `job` as can be done in its time."""
    try:
        pickled = cloudpickle.dumps(job)
    except Exception:
        return Rendered(problem="needs an environment that can be sent to another process")
    try:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "rendered.json")
            cause = _run_child(pickled, out, START_SECONDS + 3 * job.seconds)
            rendered = Rendered.model_validate_json(out.read_bytes() if out.exists() else "{}")
    except OSError as error:
        return Rendered(problem=f"failed: {error.strerror}")
    rendered.problem = "" if rendered.finished else rendered.problem or cause
    return rendered


def _run_child(pickled: bytes, out: Path, timeout: float) -> str:
    """Run `child_main`. Returns the cause to report if it neither finished nor gave one."""
    program = f"from {__name__} import child_main; child_main()"
    with subprocess.Popen(
        [sys.executable, "-P", "-c", program, out, str(timeout + 5)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=headless() | {"PYTHONPATH": os.pathsep.join(str(Path(p).absolute()) for p in sys.path)},
        start_new_session=True,
    ) as process:
        try:
            process.communicate(pickled, timeout=timeout)
        except subprocess.TimeoutExpired:
            return f"took more than {timeout:.0f} s"
        finally:
            if sys.platform != "win32":
                with suppress(OSError):  # with any simulator that it has started
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
    return "crashed, as it may with no display or OpenGL"


def child_main() -> None:
    out, timeout = Path(sys.argv[1]), float(sys.argv[2])
    faulthandler.dump_traceback_later(timeout, exit=True)  # in case the run has been killed
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no core file
    rendered = Rendered()
    try:
        for _ in _work(pickle.load(sys.stdin.buffer), rendered):
            write_atomically(out, rendered.model_dump_json().encode())
    except Exception as error:
        rendered.problem = explain(error)[0].encode(errors="replace").decode()
        write_atomically(out, rendered.model_dump_json().encode())
    os._exit(0)  # an environment's threads and exit handlers must not keep the run waiting


def _work(job: RenderJob, rendered: Rendered) -> Iterator[None]:
    """Fill in `rendered`. Yields before each call that may crash, so that it can be saved."""
    spaces = job.environment.spaces
    with closing(rendering(job.environment, SIDE)) as env:
        for shot in job.shots:
            rendered.episodes += 1
            yield
            frames, steps = _film(env, spaces, shot, job.seconds / len(job.shots))
            rendered.clips.append(Clip(shot.member, steps, clip(frames)))
        deadline = time.monotonic() + job.seconds
        for index, visit in enumerate(job.visits):
            if visit.seed is not None and time.monotonic() < deadline:
                rendered.episodes += 1
                yield
                if (frame := _replay(env, spaces, visit)) is not None:
                    rendered.stills[index] = still(frame)
        rendered.finished = True
        yield


def _film(env: Env, spaces: Spaces, shot: Shot, seconds: float) -> tuple[list[Array], int]:
    """The frames of one episode, and its steps.

    A slow `render` makes it skip frames, and a slow `step` cuts it short.
    """
    rng = shot.seed.child("actions").rng()
    observation, info = env.reset(seed=shot.seed.child("environment").integer())
    frames, step, drawing, state = [_frame(env)], 0, 0.0, None
    deadline = time.monotonic() + 2 * seconds  # only now: the first frame starts the graphics
    while True:
        rows = spaces.observations.rows([observation], mask_follows=True)
        fill_mask(spaces, rows[0], info)
        codes, state = shot.policy.play(rows, step, rng, state)
        observation, _, terminated, truncated, info = env.step(_action(spaces, codes))
        step += 1
        now = time.monotonic()
        over = terminated or truncated or step == shot.steps or now > deadline
        if over or (step % shot.stride == 0 and drawing <= seconds * step / shot.steps):
            frames.append(_frame(env))
            drawing += time.monotonic() - now
        if over:
            return frames, step


def _replay(env: Env, spaces: Spaces, visit: Visit) -> Array | None:
    """The frame of `visit`. None if its seed and actions do not lead there again."""
    observation, _ = env.reset(seed=visit.seed)
    for code in visit.actions:
        observation, _, terminated, truncated, _ = env.step(_action(spaces, code[None]))
        if terminated or truncated:
            return None
    space = spaces.observations
    (row,) = space.rows([observation], mask_follows=True)
    arrived = np.allclose(space.strip(row), space.strip(visit.row))
    return _frame(env) if arrived else None


def _action(spaces: Spaces, codes: Array) -> Any:
    return unstack(spaces.actions.restore(codes))[0]


def _frame(env: Env) -> Array:
    frame = np.asarray(env.render())
    if frame.ndim not in (2, 3) or frame.dtype.kind not in "iuf":
        raise Fault("gave no image")
    if frame.dtype.kind == "f" and frame.max() <= 1:
        frame = 255 * frame
    return fitted(frame[..., 0] if frame.shape[2:] == (1,) else frame)
