"""Checks on what an environment returns, and the error messages for its failures."""

import re
import sys
import traceback
from pathlib import Path
from types import FrameType
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.arrays import Array
from distcov.errors import RunError
from distcov.spaces import Observations

RESETTING = -1
"""The step number during `reset`."""
MISFITS = (ValueError, TypeError, KeyError, IndexError)
"""Exceptions raised by a wrong type or shape."""

_FIVE_VALUES = (
    "where Gymnasium has five: observation, reward, terminated, truncated, info. "
    "The old gym's `done` is now terminated or truncated"
)
_NO_OPENGL = "Pixels need OpenGL: with no display, set MUJOCO_GL=egl or MUJOCO_GL=osmesa"
_OUR_FOLDERS = (Path(__file__).parents[1], Path(gym.__file__).parent / "wrappers")
_OUR_FILES = (Path(gym.core.__file__), Path(gym.envs.registration.__file__))


class Fault(Exception):
    """An environment broke Gymnasium's contract. The text follows the environment's name."""


def explain(error: BaseException) -> tuple[str, str]:
    """A phrase such as "raised ValueError: ...", and the traceback within the user's code."""
    if isinstance(error, Fault):
        return str(error), ""
    frames = traceback.StackSummary.from_list(
        (filename, line, frame.f_code.co_name, None)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if _is_user_code(filename := _filename(frame))
    )
    text = f"raised {type(error).__name__}" + (f": {error}" if str(error) else "")
    if "values to unpack (expected 5, got 4)" in text:  # from inside one of Gymnasium's wrappers
        text = f"returned 4 values from step(), {_FIVE_VALUES}"
    if (
        re.search("OpenGL|EGL|GLFW|gladLoad|OSMesa", text)
        and "mujoco" in sys.modules
        and "MUJOCO_GL" not in text
    ):
        text = f"{text.rstrip('.')}. {_NO_OPENGL}"
    return text, "".join(["\n", *traceback.format_list(frames[-8:])]).rstrip()


def version_advice(error: Exception, frames: str) -> str:
    """A sentence for a failure that comes from packages which do not work together, or nothing."""
    if isinstance(error, AssertionError) and "gymnasium_robotics" in frames:
        version = sys.modules["mujoco"].__version__
        if [int(part) for part in version.split(".")[:2]] >= [3, 12]:
            return f". It does not work with mujoco {version}: pip install 'mujoco<3.12'"
    if isinstance(error, gym.error.DependencyNotInstalled) and "gymnasium[mujoco]" in str(error):
        return ". The extra for it: pip install 'distcov[mujoco]'"
    return ""


def failure(name: str, error: Exception, step: int, place: str) -> RunError:
    """The error that stops a run. `place` is the episode or batch, with its seed."""
    what, frames = explain(error)
    when = "in reset, before step 0" if step == RESETTING else f"at step {step}"
    return RunError(f"{when} of the {place}, the environment {name} {what}{frames}")


def bad_step(result: Any, error: Exception) -> Fault:
    """Explain why the result of `step` could not be unpacked."""
    if not isinstance(result, tuple | list):
        return Fault(f"returned {type(result).__name__} from step(), {_FIVE_VALUES}")
    if len(result) != 5:
        return Fault(f"returned {len(result)} values from step(), {_FIVE_VALUES}")
    if np.size(result[2]) != 1 or np.size(result[3]) != 1:
        return Fault("returned an array for terminated or truncated, which are True or False")
    return misfit(error)


def checked_rows(
    space: Observations, observations: Any, episodes: int, final: Array | bool = False
) -> Array:
    """The observations as rows, or a `Fault` that says why they cannot be used.

    `final` marks those that end an episode. They are no visits, and may lie outside the space.
    """
    try:
        rows = space.rows(observations, mask_follows=True)
    except MISFITS as error:
        raise misfit(error) from None
    if len(rows) != episodes:
        raise Fault(f"returned {len(rows)} observations for {episodes} episodes")
    if (stray := space.find_stray(rows)) is not None and np.any(final):
        excused = np.reshape(final, (-1, 1)) & np.isfinite(rows) & (rows == np.rint(rows))
        inside = np.clip(rows, space.columns.low, space.columns.high)
        stray = space.find_stray(np.where(excused, inside, rows).astype(rows.dtype))
    if stray is not None:
        episode, column = stray
        value = rows[episode, column] + space.starts[column]
        where = "" if space.size == 1 else f" in {space.label(column)}"
        if np.isfinite(value):
            raise Fault(f"returned the observation {value:g}{where}, which is outside its space")
        raise Fault(f"returned the observation {'NaN' if np.isnan(value) else value}{where}")
    return rows


def checked_rewards(rewards: Any, episodes: int) -> Array:
    try:
        array = np.array(rewards, np.float64).reshape(episodes)
    except (ValueError, TypeError):
        raise Fault("returned a reward that is not one number") from None
    if np.count_nonzero(np.isfinite(array)) < episodes:
        raise Fault(f"returned the reward {'NaN' if np.isnan(array).any() else 'inf'}")
    return array


def misfit(error: Exception) -> Fault:
    reason = f"it lacks the field {error}" if isinstance(error, KeyError) else error
    return Fault(f"returned an observation that does not fit its space: {reason}")


def _filename(frame: FrameType) -> str:
    """Code that was pickled by value keeps its filename only in its globals."""
    filename = frame.f_code.co_filename
    return frame.f_globals.get("__file__", filename) if filename == "<dynamic-code>" else filename


def _is_user_code(filename: str) -> bool:
    path = Path(filename)
    ours = path in _OUR_FILES or any(path.is_relative_to(folder) for folder in _OUR_FOLDERS)
    return not ours and not filename.startswith("<frozen") and path.parent.name != "importlib"
