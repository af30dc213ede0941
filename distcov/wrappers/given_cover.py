"""The cover that `RollIn` is given: a loaded one, a run's result or a run's folder."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from distcov.config.files import read_config
from distcov.errors import InputError
from distcov.policies import Cover, Policy, StepCovers
from distcov.spaces.layout import Columns, Group, Layout, Leaf, describe
from distcov.storage.folder import CONFIG
from distcov.storage.loading import load_whole_cover
from distcov.storage.locations import is_remote, reading


@dataclass(frozen=True)
class GivenCover:
    cover: Cover | StepCovers
    horizon: int | None = None
    """The horizon of its run. A stationary cover does not record that itself."""
    folder: str | None = None
    """Where it was loaded from."""

    def __deepcopy__(self, memo: Any) -> "GivenCover":
        return self  # it never changes, and every wrapper copies the spec that holds it

    def require_spaces_of(self, env: gym.Env[Any, Any]) -> None:
        spaces = self.cover.at(0).policies[0].spaces
        for what, space, built_in in (
            ("observation", env.observation_space, spaces.observations.layout),
            ("action", env.action_space, spaces.actions.layout),
        ):
            found = describe(space, what)
            if found != built_in and not (what == "action" and _is_narrowed(built_in, found)):
                raise InputError(
                    f"the cover was built for the {what} space {_shown(built_in)}, and this "
                    f"environment has {_shown(found)}. Wrap the environment of the cover's run, "
                    f"and put any further wrapper that changes {what}s outside RollIn."
                )


def _is_narrowed(narrow: Any, wide: Any) -> bool:
    """Whether the layouts differ only in bounds that one lacks, as by `env.action_range`."""
    if isinstance(narrow, Leaf) and isinstance(wide, Leaf):
        bounds = np.array(Columns.of(wide).tight)
        bounds_fit = (
            narrow.size == wide.size
            and (np.isinf(bounds) | np.equal(narrow.bounds, wide.bounds)).all()
        )
        return bool(bounds_fit) and replace(narrow, low=wide.low, high=wide.high) == wide
    if isinstance(narrow, Group) and isinstance(wide, Group) and narrow.keys == wide.keys:
        return all(map(_is_narrowed, narrow.parts, wide.parts))
    return False


def open_cover(given: Any) -> GivenCover:
    if isinstance(given, GivenCover):
        return given
    if isinstance(given, str | os.PathLike):
        folder = os.fspath(given)
        cover = load_whole_cover(folder)
        # Absolute, since a worker that makes the environment again may run in another folder.
        folder = folder if is_remote(folder) else str(Path(folder).expanduser().absolute())
        return GivenCover(cover, _horizon(cover, folder), folder)
    if isinstance(given, Policy):
        return GivenCover(Cover.uniform([given]))
    if isinstance(given, Cover | StepCovers):
        return GivenCover(given, _horizon(given, None))
    # A `Result` is known by its fields, since its module imports all that a run needs.
    if isinstance(getattr(given, "cover", None), Cover | StepCovers):
        return GivenCover(given.cover, _horizon(given.cover, getattr(given, "folder", None)))
    raise InputError(
        "the cover should be one from distcov.load_cover, the result of distcov.run or a run's "
        f"folder, not a {type(given).__name__}"
    )


def _horizon(cover: Cover | StepCovers, folder: str | Path | None) -> int | None:
    if isinstance(cover, StepCovers):
        return len(cover.steps)
    if folder is not None:
        # A cover may have been copied without its config.
        with suppress(InputError), reading(folder, [CONFIG]) as path:
            horizon = read_config(path / CONFIG).values.get("horizon")
            return horizon if isinstance(horizon, int) and horizon > 0 else None
    return None


def _shown(layout: Layout | None) -> str:
    """A layout as text, in the style of Gymnasium's spaces."""
    if layout is None:
        return "Text"
    if not isinstance(layout, Leaf):
        parts = zip(layout.keys, map(_shown, layout.parts), strict=True)
        return f"{layout.kind.title()}({', '.join(f'{key}: {part}' for key, part in parts)})"
    low, high = (
        ", ".join(f"{bound:g}" for bound in bounds[: min(len(stored), 6)])
        + ", ..." * (len(stored) > 6)
        for bounds, stored in zip(layout.bounds, (layout.low, layout.high), strict=True)
    )
    return f"{layout.kind.title()}([{low}] to [{high}], shape {layout.shape}, {layout.dtype})"
