"""Which algorithms and planners can honour an action mask, and which take actions in parts."""

from distcov.algorithms.algorithm import Algorithm
from distcov.config.registry import SECTIONS
from distcov.config.schema import RunConfig
from distcov.spaces import Spaces

WITHOUT_MASKS = ("codex", "codex_r", "rllib", "exact")
"""A fitted model and a published table do not say which actions are legal, and RLlib's stock
algorithms sample from all."""
WITHOUT_PARTS = ("codex_landmarks", "rllib", "reinforce", "psdp", "exact")
"""These keep a column for each action."""


def check_abilities(config: RunConfig, spaces: Spaces) -> None:
    """Refuse an algorithm or a planner that the config names. The defaults suit any actions."""
    algorithm, planner = config.algorithm, config.planner
    named = [("algorithm", algorithm.name, list(SECTIONS["algorithm"]))]
    planners = algorithm.planners or (
        Algorithm.planners if config.evaluation.relaxation_every else ()
    )
    if planner and planner.name in planners:
        named.append(("planner", planner.name, list(planners)))
    # The table over landmarks does record which actions were legal.
    unable = set(WITHOUT_MASKS) - ({"exact"} if algorithm.name == "codex_landmarks" else set())
    for kind, name, listed in named:
        choices = listed if name in listed else [*listed, name]  # it may be the user's own
        spaces.require_able(
            kind,
            name,
            for_masks=[each for each in choices if each not in unable],
            for_parts=[each for each in choices if each not in WITHOUT_PARTS],
        )
