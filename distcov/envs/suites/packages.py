"""The packages whose ids exist only once they are imported, and the extras that install them."""

import re
import sys
import warnings
from collections.abc import Collection
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from importlib.util import find_spec
from io import StringIO
from typing import NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from distcov.envs.faults import explain
from distcov.envs.suites import control
from distcov.errors import InputError, unknown


class Suite(NamedTuple):
    extra: str
    modules: tuple[str, ...]
    """The modules that it needs. Importing the first registers its ids."""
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
        """Import the package. `name` is the environment that needs it, for messages."""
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
"""EnvPool has its own registry, and adds nothing to Gymnasium's."""
REGISTERING = (ATARI, MINIGRID, DM_CONTROL, ROBOTICS)


def suite_of(name: str) -> Suite | None:
    return next((each for each in REGISTERING if re.match(each.ids, name, re.IGNORECASE)), None)


def matching_id(name: str, known: Collection[str]) -> str | None:
    """The id among `known` that is `name` in any letter case. Without a version, the newest."""
    if name in known:
        return name
    pattern = re.compile(rf"{re.escape(name)}(-v\d+)?", re.IGNORECASE)
    return max(filter(pattern.fullmatch, known), key=lambda each: (len(each), each), default=None)


def find_registered(name: str) -> EnvSpec:
    """The spec with the id `name`. If none is registered, the packages that may have it load."""
    if not matching_id(name, gym.registry) and (suite := suite_of(name)):
        suite.load(name)
    # An id such as `Pong-v4` does not tell its package, and nor does a mistyped one.
    for suite in () if suite_of(name) else REGISTERING:
        if not matching_id(name, gym.registry):
            with suppress(InputError):
                suite.load(name)
    if found := matching_id(name, gym.registry):
        return gym.registry[found]
    hint = ""
    if re.fullmatch(r"[A-Za-z]+-v[04]", name) and ATARI.missing:
        hint = f" Atari games need ale_py: {ATARI.remedy}."
    raise InputError(
        f"{unknown('environment', name, gym.registry)}{hint} "
        "Name one of your own as module:Id, module:callable or file.py:callable."
    )


def make_control(task_id: str, **arguments: object) -> object:
    """The entry point of dm_control's ids. Shimmy's own has no name that a dataset could save."""
    DM_CONTROL.load(task_id)
    return control.make(task_id, arguments)
