"""Which algorithm runs if the config names none. The rule reads the spaces and the pilot run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcov.algorithms.algorithm import Algorithm
from distcov.config.registry import section_class
from distcov.config.schema import RunConfig
from distcov.data import Dataset
from distcov.envs import Prepared
from distcov.estimators.landmarks.metric import fit_encoder
from distcov.estimators.landmarks.placement import frames, repeat_exactly
from distcov.planners.ppo import PpoSettings
from distcov.spaces import ExactCells, Spaces
from distcov.spaces.cells import hash_rows

FEW_NUMBERS = 4
"""With more observation dimensions, a default grid has too few bins on each axis to be useful."""
MOST_DIMENSIONS = 6
"""Landmarks in more dimensions than this lie too many steps apart to plan on."""
MOST_ACTIONS = 64


class Choice(NamedTuple):
    algorithm: Algorithm
    reason: str = ""
    """Empty if the config chose."""


def may_use_landmarks(config: RunConfig, spaces: Spaces) -> bool:
    """Whether the choice is open, and the pilot run is to decide it."""
    return not (_asks_for_linf(config) or _against_landmarks(config, spaces))


def choose_algorithm(config: RunConfig, prepared: Prepared, pilot: Sequence[Dataset]) -> Choice:
    if config.algorithm.model_fields_set:
        return Choice(config.algorithm)
    if _asks_for_linf(config):
        return Choice(config.algorithm, "the config sets its cells, its epsilon or a planner")
    environment = prepared.environment
    if not (reason := _against_landmarks(config, environment.spaces)):
        suits, reason = _judge(Dataset.join(pilot))
        if suits:
            return Choice(section_class("algorithm", "codex_landmarks")(), reason)
    has_good_cells = (
        environment.spaces.observations.size <= FEW_NUMBERS
        or isinstance(prepared.cells, ExactCells)
        or environment.hints.axes
    )
    learned = section_class("algorithm", "linf_learned")
    return Choice(config.algorithm if has_good_cells else learned(), reason)


def _asks_for_linf(config: RunConfig) -> bool:
    return bool(
        config.algorithm.model_fields_set
        or config.epsilon
        or config.cells.model_dump(exclude_defaults=True)
        or not isinstance(config.planner, PpoSettings | None)
    )


def _against_landmarks(config: RunConfig, spaces: Spaces) -> str:
    """Why landmarks are no option, whatever a pilot run would show."""
    if config.planner or config.env.training_reset_options or config.evaluation.relaxation_every:
        return "the config has settings for PPO"
    if config.rounds and not config.steps:
        return "the config gives rounds, and no budget of steps"
    if spaces.actions.count is None and spaces.actions.size > 3:
        return f"an action has {spaces.actions.size} continuous numbers, too many for a table"
    if spaces.actions.groups > MOST_ACTIONS:
        return f"{spaces.actions.groups:,} actions are too many for a table"
    return ""


def _judge(pilot: Dataset) -> tuple[bool, str]:
    """Whether a table over landmarks can model this environment, and why."""
    if repeat_exactly(pilot.spaces, len(np.unique(hash_rows(frames(pilot)))), len(pilot)):
        return True, "observations repeat exactly, so a table can hold them"
    dimensions = len(fit_encoder(pilot).biases[-1])
    moves = f"observations move in {dimensions} dimension{'s' * (dimensions > 1)}"
    if dimensions > MOST_DIMENSIONS:
        return False, f"{moves}, too many for landmarks"
    return True, f"{moves}, few enough for landmarks"
