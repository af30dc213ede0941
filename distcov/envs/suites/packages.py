"""The packages whose ids exist only once they are imported, and the extras that install them."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from importlib.util import find_spec
from io import StringIO
from typing import NamedTuple

from distcov.envs.faults import explain
from distcov.envs.suites import control
from distcov.errors import InputError


class Suite(NamedTuple):
    extra: str
    modules: tuple[str, ...]
    """All that it needs. Importing the first registers its ids."""
    ids: str
    """A pattern for the ids that are surely its own."""

    @property
    def missing(self) -> list[str]:
        return [module for module in self.modules if find_spec(module) is None]

    @property
    def remedy(self) -> str:
        older = self.extra == "dm-control" and sys.version_info >= (3, 13)
        return f"pip install 'distcov[{self.extra}]'" + ", with Python 3.12 or older" * older

    def load(self, name: str) -> None:
        """Import it, for the sake of the environment `name`."""
        if missing := self.missing:
            raise InputError(f"{name} needs a package that is missing, {missing[0]}: {self.remedy}")
        try:
            # They print banners, and notices about unrelated environments or the display.
            with (
                redirect_stdout(StringIO()),
                redirect_stderr(StringIO()),
                warnings.catch_warnings(action="ignore"),
            ):
                import_module(self.modules[0])
        except Exception as error:
            raise InputError(f"importing {self.modules[0]} {''.join(explain(error))}") from None


ATARI = Suite("atari", ("ale_py",), r"ALE/|\w+NoFrameskip")
DM_CONTROL = Suite("dm-control", ("shimmy", "dm_control"), r"dm.control/")
MINIGRID = Suite("minigrid", ("minigrid",), r"MiniGrid-|BabyAI-")
ROBOTICS = Suite(
    "robotics", ("gymnasium_robotics",), r"(Point|Ant)Maze_|Fetch|Hand[A-Z]|Adroit|Franka"
)
ENVPOOL = Suite("envpool", ("envpool",), r"envpool:")
"""It has a registry of its own."""
REGISTERING = (ATARI, MINIGRID, DM_CONTROL, ROBOTICS)


def suite_of(name: str) -> Suite | None:
    return next((each for each in REGISTERING if re.match(each.ids, name, re.IGNORECASE)), None)


def load_for(name: str) -> Iterator[None]:
    """Import the packages that may have the id `name`, and pause after each.

    An id such as `Pong-v4` does not tell its package, and nor does a mistyped one.
    """
    if suite := suite_of(name):
        suite.load(name)
        yield
        return
    for suite in REGISTERING:
        with suppress(InputError):
            suite.load(name)
        yield


def install_hint(name: str) -> str:
    """A sentence for an unknown id that has the form of Atari's older ones, or nothing."""
    if re.fullmatch(r"[A-Za-z]+-v[04]", name) and ATARI.missing:
        return f" Atari games need ale_py: {ATARI.remedy}."
    return ""


def make_control(task_id: str, **arguments: object) -> object:
    """The entry point of dm_control's ids. Shimmy's own has no name that a dataset could save."""
    DM_CONTROL.load(task_id)
    return control.make(task_id, arguments)
