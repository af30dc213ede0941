"""Which algorithm runs if the config names none. The rule reads the spaces and the pilot run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcov.algorithms.algorithm import Algorithm
from distcov.algorithms.codex_landmarks import CodexLandmarks
from distcov.algorithms.directions import Directions
from distcov.arrays import Array
from distcov.config.registry import section_class
from distcov.config.schema import RunConfig
from distcov.data import Dataset, Piece
from distcov.envs import Environment
from distcov.estimators.landmarks.metric import fit_encoder
from distcov.estimators.landmarks.placement import (
    MOST_LANDMARKS,
    SAMPLE_BYTES,
    most_landmarks,
    repeat_exactly,
)
from distcov.planners.planner import PlannerSettings
from distcov.planners.ppo import PpoSettings
from distcov.setup.pilot import Prepared
from distcov.spaces import Actions, ActionSet, ExactCells, Spaces
from distcov.spaces.cells import hash_rows
from distcov.spaces.layout import Columns

FEW_NUMBERS = 4
"""With more observation dimensions, a default grid has too few bins on each axis to be useful."""
MOST_DIMENSIONS = 6
"""Landmarks in more dimensions than this lie too many steps apart to plan on."""
MOST_BODY_DIMENSIONS = 4
"""Beyond this, `directions` visits more than landmarks do, if it can take the observations."""
MOST_BODY_NUMBERS = 1000
STEPS_PER_COLUMN = 10
MOST_ACTIONS = 64
MOST_SPACING = 6
"""In steps. Further apart, nearly every step stays in its cell, and hides what its action did."""
NEGLIGIBLE = 0.02
"""A fraction of the pilot's steps."""


class Choice(NamedTuple):
    algorithm: Algorithm
    reason: str = ""
    """Empty if the config chose."""


def may_use_landmarks(config: RunConfig, spaces: Spaces) -> bool:
    """Whether the choice is open, and the pilot run is to decide it."""
    return not (_asks_for_linf(config) or _against_landmarks(config, spaces))


def choose_algorithm(config: RunConfig, prepared: Prepared, pilot: Sequence[Piece]) -> Choice:
    if config.algorithm.model_fields_set:
        return Choice(config.algorithm)
    if _asks_for_linf(config):
        return Choice(config.algorithm, "the config sets its cells, its epsilon or a planner")
    environment = prepared.environment
    spaces = environment.spaces
    if _is_body(spaces) and not _asks_for_ppo(config, spaces) and (reason := _many_joints(spaces)):
        return Choice(Directions.model_validate({}), reason)
    if not (reason := _against_landmarks(config, spaces)):
        landmarks = CodexLandmarks.model_validate({})
        if spaces.observations.images:
            return Choice(landmarks, "observations hold images")
        steps = config.steps or landmarks.default_steps(environment.horizon)
        data = _first_episodes(Piece.join(pilot), environment).without_mask()
        suited, reason = _judge(data, for_algorithm(environment, landmarks).spaces, steps)
        if suited:
            return Choice(suited.model_validate({}), reason)
    has_good_cells = (
        spaces.observations.bare.size <= FEW_NUMBERS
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


def names_only_a_device(planner: PlannerSettings, spaces: Spaces) -> bool:
    """With images, that asks for no planner: the encoder may be what is to use the device."""
    return bool(spaces.observations.images) and planner.model_fields_set == {"device"}


def _asks_for_ppo(config: RunConfig, spaces: Spaces) -> str:
    planner = config.planner and not names_only_a_device(config.planner, spaces)
    if planner or config.env.training_reset_options or config.evaluation.relaxation_every:
        return "the config has settings for PPO"
    if config.rounds and not config.steps:
        return "the config gives rounds, and no budget of steps"
    return ""


def _is_body(spaces: Spaces) -> bool:
    """Whether observations are a few hundred floats at most, so that directions mean something."""
    observations = spaces.observations.bare
    return observations.size <= MOST_BODY_NUMBERS and not observations.columns.whole.any()


def _many_joints(spaces: Spaces) -> str:
    if spaces.actions.in_parts:
        return f"an action has {spaces.actions.size} parts, with too many combinations for a table"
    if spaces.actions.count is None and spaces.actions.size > 3:
        return f"an action has {spaces.actions.size} continuous numbers, too many for a table"
    return ""


def _against_landmarks(config: RunConfig, spaces: Spaces) -> str:
    """Why landmarks are no option, whatever a pilot run would show."""
    if spaces.actions.groups > MOST_ACTIONS:
        return f"{spaces.actions.groups:,} actions are too many for a table"
    return _asks_for_ppo(config, spaces) or _many_joints(spaces)


def _first_episodes(pilot: Piece, environment: Environment) -> Dataset:
    """As many as fit in a sample's memory, and at least one."""
    lengths, spaces = pilot.arrays["lengths"], environment.spaces
    fits = lengths.cumsum() <= max(lengths[0], SAMPLE_BYTES / spaces.observations.row_bytes)
    return pilot.select(fits).dataset(spaces, environment.horizon)


def _judge(pilot: Dataset, spaces: Spaces, steps: int) -> tuple[type[Algorithm] | None, str]:
    """The algorithm that can plan on `steps` steps of this environment, if any, and why."""
    if repeat_exactly(spaces, len(np.unique(hash_rows(pilot.next_observations))), len(pilot)):
        if (spaces.observations.states or np.inf) > MOST_LANDMARKS and _has_many_levels(pilot):
            return None, "episodes differ in their level, and a table cannot generalise"
        return CodexLandmarks, "observations repeat exactly, so a table can hold them"
    points = fit_encoder(pilot)(pilot.observations)
    moving = int((pilot.observations != pilot.next_observations).any(axis=0).sum())
    # A few steps cannot show that the columns depend on each other.
    dimensions = points.shape[1] if len(pilot) >= STEPS_PER_COLUMN * moving else moving
    moves = f"observations move in {dimensions} dimension{'s' * (dimensions > 1)}"
    if dimensions > MOST_BODY_DIMENSIONS and _is_body(spaces):
        return Directions, f"{moves}, too many for landmarks"
    if dimensions > MOST_DIMENSIONS:
        return None, f"{moves}, too many for landmarks"
    volume = np.prod(np.maximum(np.ptp(points, axis=0), 1))
    if (
        spacing := (volume / most_landmarks(spaces, steps)) ** (1 / points.shape[1])
    ) > MOST_SPACING:
        return None, f"{steps:,} steps would leave landmarks {spacing:.0f} steps apart"
    return CodexLandmarks, f"{moves}, few enough for landmarks"


def _has_many_levels(pilot: Dataset) -> bool:
    """Whether episodes start apart, and either never meet or show only a part of their state."""
    here, there = map(hash_rows, (pilot.observations, pilot.next_observations))
    first = pilot.steps == 0
    if len(np.unique(here[first])) < max(3, first.sum() / 2):
        return False

    def varies(keys: Array, values: Array) -> float:
        """The fraction of the rows whose key comes with more than one value."""
        distinct, counts = np.unique(np.unique([keys, values], axis=1)[0], return_counts=True)
        return float(np.mean(counts[distinct.searchsorted(keys)] > 1))

    pairs = hash_rows(
        np.column_stack([here, ActionSet(pilot.spaces.actions).columns(pilot.actions)])
    )
    return varies(there, first.cumsum()) < NEGLIGIBLE or varies(pairs, there) > NEGLIGIBLE


def for_algorithm(environment: Environment, algorithm: Algorithm) -> Environment:
    """With a Box of actions left continuous for an algorithm that adds its own jitter."""
    settings, spaces = environment.settings, environment.spaces
    given = settings.actions != "auto" or settings.levels or environment.hints.levels
    if given or not algorithm.reads_experience or Columns.of(spaces.actions.layout).whole.any():
        return environment
    return replace(
        environment, spaces=replace(spaces, actions=Actions(spaces.actions.layout, None))
    )
