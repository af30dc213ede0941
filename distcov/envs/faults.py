"""What an environment did wrong, told in its own terms."""

import traceback
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.arrays import Array
from distcov.spaces import Observations

_OUR_FOLDERS = (Path(__file__).parents[1], Path(gym.__file__).parent / "wrappers")
_OUR_FILES = (Path(gym.core.__file__), Path(gym.envs.registration.__file__))


class Fault(Exception):
    """An environment broke Gymnasium's contract. The text follows the environment's name."""


def explain(error: BaseException) -> tuple[str, str]:
    """What happened, as a predicate, and the frames of the user's own code in which it did."""
    if isinstance(error, Fault):
        return str(error), ""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if _theirs(frame.filename)
    ]
    text = f"raised {type(error).__name__}" + (f": {error}" if str(error) else "")
    if "values to unpack (expected 5, got 4)" in text:  # from inside one of Gymnasium's wrappers
        text = str(bad_step([None] * 4))
    return text, "".join(["\n", *traceback.format_list(frames[-8:])]).rstrip()


def bad_step(result: Any) -> Fault:
    """The fault of a `step` that did not return five values."""
    sized = isinstance(result, tuple | list)
    return Fault(
        f"returned {f'{len(result)} values' if sized else type(result).__name__} from step(), "
        "where Gymnasium has five values: observation, reward, terminated, truncated, info"
        + (". The old `done` is now the middle two" if sized and len(result) == 4 else "")
    )


def checked_rows(space: Observations, observations: Any, episodes: int) -> Array:
    """The observations as rows, or a `Fault` that says why they cannot be used."""
    try:
        rows = space.rows(observations)
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise misfit(error) from None
    if len(rows) != episodes:
        raise Fault(f"returned {len(rows)} observations for {episodes} episodes")
    if space.any_whole:
        columns = space.columns
        allowed = (rows >= columns.low) & (rows <= columns.high) & (rows == np.rint(rows))
        sound = np.where(columns.whole, allowed, np.isfinite(rows))
    else:
        sound = np.isfinite(rows)
    if not sound.all():
        episode, column = np.argwhere(~sound)[0]
        value = rows[episode, column] + space.starts[column]
        where = "" if space.size == 1 else f" in {space.label(column)}"
        if np.isfinite(value):
            raise Fault(f"returned the observation {value:g}{where}, which is outside its space")
        raise Fault(f"returned the observation {'NaN' if np.isnan(value) else value}{where}")
    return rows


def checked_rewards(rewards: Any, episodes: int) -> Array:
    try:
        array = np.asarray(rewards, np.float64).reshape(episodes)
    except (ValueError, TypeError):
        raise Fault("returned a reward that is not one number") from None
    if not np.isfinite(array).all():
        raise Fault(f"returned the reward {'NaN' if np.isnan(array).any() else 'inf'}")
    return array


def misfit(error: Exception) -> Fault:
    reason = f"it lacks the field {error}" if isinstance(error, KeyError) else error
    return Fault(f"returned an observation that does not fit its space: {reason}")


def _theirs(filename: str) -> bool:
    path = Path(filename)
    ours = path in _OUR_FILES or any(path.is_relative_to(folder) for folder in _OUR_FOLDERS)
    return not ours and not filename.startswith("<frozen") and path.parent.name != "importlib"
