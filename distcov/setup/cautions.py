"""Warnings and refusals about an environment and its method, which `run` and `check` both give."""

from collections.abc import Iterable

import numpy as np

from distcov.algorithms.algorithm import Algorithm
from distcov.algorithms.registry import ALGORITHMS
from distcov.arrays import Array
from distcov.config.registry import section_class
from distcov.config.schema import RunConfig
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.spaces import Observations, Spaces
from distcov.spaces.outliers import outlying
from distcov.spaces.ranges import excess

GLITCH = 30
"""In widths of the other readings. Less may be a rare state, which exploring is meant to find."""


def glitch(observations: Observations, rows: Array) -> str:
    """A sentence on a reading far from all others of these consecutive `rows`, or nothing."""
    if observations.images or observations.columns.whole.all():
        return ""
    if not len(found := np.argwhere(outlying(rows, far=GLITCH) & ~observations.columns.whole)):
        return ""
    row, column = found[0]
    return (
        f"{observations.label(int(column))} was {rows[row, column]:g}, far from its other values. "
        "Scales and metrics ignore a few such outliers, but they stay in the experience. If they "
        "are errors, remove them with a wrapper."
    )


def one_cell(observations: Observations) -> str:
    """Finer cells would not help with images."""
    advice = "" if observations.images else " Raise cells.bins, or narrow cells.low and cells.high."
    return f"Uniform play never left one cell, so there may be nothing to learn from.{advice}"


def require_action_range(environment: Environment) -> None:
    """No pilot run can find the useful size of an action: a large one may wreck the simulator."""
    is_listed = isinstance(environment.settings.levels or environment.hints.levels, tuple)
    if environment.spaces.actions.lacks_bounds and not is_listed:
        raise InputError(
            f"some actions of {environment.name} have no bounds. Say how large a useful one is: "
            "--env.action_range=50 tries them from -50 to 50."
        )


def has_float_bounds(observations: Observations) -> bool:
    """Only those can be crossed without an error."""
    return bool((np.isfinite(observations.columns.tight) & ~observations.columns.whole).any())


def outside_bounds(observations: Observations, visits: Iterable[Array]) -> str:
    """A sentence on the visit that lies furthest outside its Box, or nothing."""
    columns = observations.columns
    if not has_float_bounds(observations):
        return ""
    ends = [end for rows in visits if len(rows) for end in (rows.min(axis=0), rows.max(axis=0))]
    beyond = excess(columns.low, columns.high, np.reshape(ends, (-1, observations.size)))
    if not beyond.any():
        return ""
    row, column = np.unravel_index(beyond.argmax(), beyond.shape)
    return (
        f"{observations.label(int(column))} was {ends[row][column]:g}, outside its bounds of "
        f"{columns.low[column]:g} to {columns.high[column]:g}. Correct the observation space."
    )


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
