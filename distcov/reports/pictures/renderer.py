"""The process that renders. `rendering.py` starts it, and reads what it has finished.

It reads a pickled `Job`, and writes into the job's folder as it goes.
"""

import faulthandler
import json
import os
import pickle
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.charts.frames import SIDE, clip, fitted, still
from distcov.envs.adapters.legality import fill_mask
from distcov.envs.environment import Environment
from distcov.envs.faults import Fault, explain
from distcov.envs.loading.recipe import Env
from distcov.envs.rendering import rendering
from distcov.reports.pictures.clips import Take
from distcov.reports.pictures.survey import Sight
from distcov.spaces import Spaces, unstack

NEWS = "news.jsonl"
"""A line for each episode that is begun, for each finished file, and for a problem."""


class Job(NamedTuple):
    environment: Environment
    takes: Sequence[Take]
    sights: Sequence[Sight]
    seconds: float
    """The time for each of three things: the takes' frames, their steps, and the replays."""


def main() -> None:
    folder, patience = Path(sys.argv[1]), float(sys.argv[2])
    faulthandler.dump_traceback_later(patience, exit=True)  # in case the run has been killed
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no core file

    def tell(file: bytes | None = None, **news: Any) -> None:
        if file:
            news["file"] = f"{news['kind']}-{news['index']}"
            (folder / news["file"]).write_bytes(file)
        with (folder / NEWS).open("a") as lines:
            print(json.dumps(news), file=lines)

    try:
        job: Job = pickle.load(sys.stdin.buffer)
        spaces = job.environment.spaces
        with closing(rendering(job.environment, SIDE)) as env:
            for index, take in enumerate(job.takes):
                tell(kind="episode")
                frames, steps = _film(env, spaces, take, job.seconds / len(job.takes))
                tell(clip(frames), kind="clip", index=index, steps=steps)
            deadline = time.monotonic() + job.seconds
            for index, sight in enumerate(job.sights):
                if sight.seed is not None and time.monotonic() < deadline:
                    tell(kind="episode")
                    if (frame := _replay(env, spaces, sight)) is not None:
                        tell(still(frame), kind="still", index=index)
            tell(kind="done")
    except Exception as error:
        tell(kind="problem", text=explain(error)[0])
    os._exit(0)  # an environment's threads and exit handlers must not keep the run waiting


def _film(env: Env, spaces: Spaces, take: Take, seconds: float) -> tuple[list[Array], int]:
    """The frames of one episode, and its steps.

    A slow `render` makes it skip frames, and a slow `step` cuts it short.
    """
    rng = take.seed.child("actions").rng()
    observation, info = env.reset(seed=take.seed.child("environment").integer())
    frames, step, drawing, state = [_frame(env)], 0, 0.0, None
    deadline = time.monotonic() + 2 * seconds  # only now: the first frame starts the graphics
    while True:
        rows = spaces.observations.rows([observation], mask_follows=True)
        fill_mask(spaces, rows[0], info)
        codes, state = take.policy.play(rows, step, rng, state)
        observation, _, terminated, truncated, info = env.step(_action(spaces, codes))
        step += 1
        now = time.monotonic()
        over = terminated or truncated or step == take.steps or now > deadline
        if over or (step % take.stride == 0 and drawing <= seconds * step / take.steps):
            frames.append(_frame(env))
            drawing += time.monotonic() - now
        if over:
            return frames, step


def _replay(env: Env, spaces: Spaces, sight: Sight) -> Array | None:
    """The frame at `sight`. None if its seed and actions do not lead there again."""
    observation, _ = env.reset(seed=sight.seed)
    for code in sight.actions:
        observation, _, terminated, truncated, _ = env.step(_action(spaces, code[None]))
        if terminated or truncated:
            return None
    space = spaces.observations
    (row,) = space.rows([observation], mask_follows=True)
    arrived = np.allclose(space.strip(row), space.strip(sight.row))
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
