"""From the name of an algorithm or a planner to its class of settings."""

import inspect
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from distcov.algorithms.algorithm import Algorithm
from distcov.algorithms.registry import ALGORITHMS, PLANNERS
from distcov.envs import given_callable, name_of
from distcov.errors import InputError, unknown

SECTIONS = {"algorithm": ALGORITHMS, "planner": PLANNERS}


def section_class(section: str, name: str) -> Any:
    """The settings class of the algorithm or planner called `name`."""
    if name in SECTIONS[section]:
        return resolve_name(SECTIONS[section][name])
    if section == "planner" or ":" not in name:
        raise unknown(section, name, SECTIONS[section])
    own = given_callable(name, "algorithm")
    if not (isinstance(own, type) and issubclass(own, Algorithm)) or inspect.isabstract(own):
        raise InputError(
            f"the algorithm {name} must be a subclass of "
            "distcov.algorithms.algorithm.Algorithm that has a `run` method"
        )
    return own


def names_with(section: str, holds: Callable[[Any], bool]) -> list[str]:
    """The built-in algorithms or planners of whose class something `holds`."""
    return [name for name in SECTIONS[section] if holds(section_class(section, name))]


def saved_name(algorithm: Algorithm) -> str:
    """The name by which `section_class` finds the algorithm's class again, if there is one."""
    own = name_of(type(algorithm))
    return algorithm.name if own.startswith("distcov.") or "<" in own else own
