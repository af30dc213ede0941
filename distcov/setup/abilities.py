"""Refusing an algorithm or a planner that cannot take an action mask, or actions in parts."""

from distcov.algorithms.algorithm import Algorithm
from distcov.algorithms.registry import ALGORITHMS
from distcov.config.registry import section_class
from distcov.config.schema import RunConfig
from distcov.spaces import Spaces


def check_abilities(config: RunConfig, spaces: Spaces) -> None:
    if not (spaces.mask or spaces.actions.in_parts):
        return
    algorithm, planner = config.algorithm, config.planner
    algorithms = {name: section_class("algorithm", name) for name in ALGORITHMS}
    algorithms[algorithm.name] = algorithm  # it may be the user's own
    spaces.require_able(
        "algorithm",
        algorithm.name,
        for_masks=[name for name, each in algorithms.items() if each.takes_masks],
        for_parts=[name for name, each in algorithms.items() if each.takes_parts],
    )
    names = algorithm.planners or (Algorithm.planners if config.evaluation.relaxation_every else ())
    if planner and planner.name in names:
        planners = {name: section_class("planner", name) for name in names}
        spaces.require_able(
            "planner",
            planner.name,
            for_masks=[name for name in names if algorithm.honours_masks_with(planners[name])],
            for_parts=[name for name in names if planners[name].takes_parts],
        )
