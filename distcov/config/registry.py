"""The parts that a run can be made of. Each is imported only when a run needs it."""

from pkgutil import resolve_name
from typing import Any

from distcov.errors import unknown

SECTIONS = {
    "algorithm": {
        "linf": "distcov.algorithms.linf:Linf",
        "linf_learned": "distcov.algorithms.linf_learned:LinfLearned",
        "pushforward": "distcov.algorithms.pushforward:Pushforward",
        "codex": "distcov.algorithms.codex:Codex",
        "codex_landmarks": "distcov.algorithms.codex_landmarks:CodexLandmarks",
        "codex_r": "distcov.algorithms.codex_r:CodexR",
        "codex_w": "distcov.algorithms.codex_w:CodexW",
        "directions": "distcov.algorithms.directions:Directions",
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
    },
}


def section_class(section: str, name: str) -> Any:
    """The settings class of the algorithm or planner called `name`."""
    choices = SECTIONS[section]
    if name not in choices:
        raise unknown(section, name, choices)
    return resolve_name(choices[name])
