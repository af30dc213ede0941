"""The parts that a run can be made of. Each is imported only when a run needs it."""

import inspect
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from distcov.algorithms.algorithm import Algorithm
from distcov.envs import given_callable, name_of
from distcov.errors import InputError, unknown

SECTIONS = {
    "algorithm": {
        "linf": "distcov.algorithms.linf:Linf",
        "codex_landmarks": "distcov.algorithms.codex_landmarks:CodexLandmarks",
        "directions": "distcov.algorithms.directions:Directions",
        "goals": "distcov.algorithms.goals:Goals",
        "marginals": "distcov.algorithms.marginals:Marginals",
        "linf_learned": "distcov.algorithms.linf_learned:LinfLearned",
        "pushforward": "distcov.algorithms.pushforward:Pushforward",
        "codex": "distcov.algorithms.codex:Codex",
        "codex_r": "distcov.algorithms.codex_r:CodexR",
        "codex_w": "distcov.algorithms.codex_w:CodexW",
        "recipe": "distcov.algorithms.recipe:Recipe",
        "maxent": "distcov.algorithms.maxent:MaxEnt",
        "rnd": "distcov.algorithms.rnd:Rnd",
        "uniform": "distcov.algorithms.uniform:Uniform",
    },
    "planner": {
        "ppo": "distcov.planners.ppo:PpoSettings",
        "rllib": "distcov.planners.rllib:RllibSettings",
        "reinforce": "distcov.planners.reinforce:ReinforceSettings",
        "psdp": "distcov.planners.psdp:PsdpSettings",
        "exact": "distcov.planners.exact:ExactSettings",
        "heads": "distcov.planners.off_policy:HeadsSettings",
        "hindsight": "distcov.planners.hindsight:HindsightSettings",
    },
}


def section_class(section: str, name: str) -> Any:
    """The settings class of the algorithm or planner called `name`."""
    if name in SECTIONS[section]:
        return resolve_name(SECTIONS[section][name])
    if section == "planner":
        raise unknown(section, name, SECTIONS[section])
    if ":" in name:
        own = given_callable(name, "algorithm")
        if not (isinstance(own, type) and issubclass(own, Algorithm)) or inspect.isabstract(own):
            raise InputError(
                f"the algorithm {name} must be a subclass of "
                "distcov.algorithms.algorithm.Algorithm that has a `run` method"
            )
        return own
    from distcov.algorithms.method import METHODS, Method

    if name not in METHODS:
        raise unknown(section, name, SECTIONS[section] | METHODS)
    return Method.named(name)


def names_with(section: str, holds: Callable[[Any], bool]) -> list[str]:
    """The built-in algorithms or planners of whose class something `holds`."""
    return [name for name in SECTIONS[section] if holds(section_class(section, name))]


def saved_name(algorithm: Algorithm) -> str:
    """The name by which `section_class` finds the algorithm's class again, if there is one."""
    own = name_of(type(algorithm))
    return algorithm.name if own.startswith("distcov.") or "<" in own else own
