"""Which algorithm runs if the config names none. The rule reads the spaces and the pilot run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcov.algorithms.algorithm import Algorithm
from distcov.algorithms.codex_landmarks import CodexLandmarks
from distcov.algorithms.directions import Directions
from distcov.algorithms.goals import Goals
from distcov.algorithms.marginals import Marginals
from distcov.algorithms.method import Method
from distcov.config.registry import section_class
from distcov.config.schema import RunConfig
from distcov.data import Dataset, Piece
from distcov.envs import Environment
from distcov.estimators.landmarks.metric import fit_encoder
from distcov.estimators.landmarks.placement import SAMPLE_BYTES, most_landmarks
from distcov.planners.planner import PlannerSettings
from distcov.seeds import Seed
from distcov.setup.levels import MANY_SYMBOLS, for_marginals, repeats, symbols_in
from distcov.setup.pilot import Prepared
from distcov.spaces import Actions, ExactCells, Spaces
from distcov.spaces.layout import Columns
from distcov.spaces.outliers import tamed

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


class Choice(NamedTuple):
    algorithm: Algorithm
    reason: str = ""
    """Empty if the config chose."""


def may_use_landmarks(config: RunConfig, spaces: Spaces) -> bool:
    """Whether the choice is open, and the pilot run is to decide it."""
    return not (_is_named(config) or _settings_of_others(config) or _against_landmarks(spaces))


def may_use_marginals(config: RunConfig, spaces: Spaces) -> bool:
    """Likewise. It plans by PPO, so that planner's settings leave it open."""
    others = [key for key in _settings_of_others(config) if not key.startswith("planner.")]
    is_wide = spaces.observations.bare.size >= MANY_SYMBOLS and not spaces.observations.images
    return is_wide and not (_is_named(config) or others) and _plans_by_ppo(config)


def choose_algorithm(config: RunConfig, prepared: Prepared, pilot: Sequence[Piece]) -> Choice:
    """The method is chosen first. A setting changes it only if that method cannot honour it."""
    if _is_named(config):
        return Choice(config.algorithm)
    given = config.algorithm.model_dump(exclude_unset=True)
    if setting := next(iter(_settings_of_others(config)), ""):
        if may_use_marginals(config, prepared.environment.spaces):
            method, reason = _default(config, prepared, pilot)
            if method is Marginals:
                return Choice(Marginals.model_validate(given), reason)
        # PPO's settings suit either, so the spaces decide between cells and a learned reward.
        is_open = not given and setting.startswith(("planner.", "env.")) and _plans_by_ppo(config)
        method = _with_ppo(prepared) if is_open else type(config.algorithm)
        reason = f"the config sets {setting}, which the default method has no use for"
        if is_open and setting.startswith("planner."):
            reason += ". To keep that method and plan by PPO, add --planner=ppo"
        return Choice(method.model_validate(given), reason)
    method, reason = _default(config, prepared, pilot)
    lacking = [f"algorithm.{key}" for key in sorted(given.keys() - method.model_fields.keys())]
    planner = config.planner
    if planner and "name" in planner.model_fields_set and planner.name not in method.planners:
        lacking.append(f"planner={planner.name}")
    if lacking:
        default = method.model_fields["name"].default
        reason = f"the config sets {lacking[0]}, which the default, {default}, has no use for"
        method = type(config.algorithm) if given or method is not Marginals else _with_ppo(prepared)
        if planner and planner.name == "heads" and given.keys() <= Directions.model_fields.keys():
            method = Directions
    elif "continuous" in method.model_fields:
        given["continuous"] = True
    return Choice(method.model_validate(given), reason)


def _default(
    config: RunConfig, prepared: Prepared, pilot: Sequence[Piece]
) -> tuple[type[Algorithm], str]:
    """The method that suits the environment and the budget, and why."""
    environment = prepared.environment
    spaces, landmarks = environment.spaces, CodexLandmarks.model_validate({})
    if environment.goals and _suits(Goals, config):
        return Goals, "observations show an achieved goal"
    data = None
    if pilot and not spaces.observations.images:
        data = _first_episodes(Piece.join(pilot), environment).without_mask()
        if reason := for_marginals(data, environment, Seed(config.seed).child("starts")):
            return Marginals, reason
    if _is_body(spaces) and (reason := _many_joints(spaces)):
        return Directions, reason
    if reason := _against_landmarks(spaces):
        return _with_ppo(prepared), reason
    if data is None:
        return CodexLandmarks, "observations hold images"
    steps = config.steps or landmarks.default_steps(environment.horizon)
    suited, reason = _judge(data, for_algorithm(environment, landmarks).spaces, steps)
    return suited or _with_ppo(prepared), reason


def _suits(method: type[Algorithm], config: RunConfig) -> bool:
    """Whether it has all the settings that the config gives."""
    planner = config.planner
    is_planned = not planner or names_only_a_device(planner) or planner.name in method.planners
    return is_planned and config.algorithm.model_fields_set <= method.model_fields.keys()


def _with_ppo(prepared: Prepared) -> type[Algorithm]:
    has_good_cells = (
        prepared.environment.spaces.observations.bare.size <= FEW_NUMBERS
        or isinstance(prepared.cells, ExactCells)
        or prepared.environment.hints.axes
    )
    return section_class("algorithm", "linf" if has_good_cells else "linf_learned")


def _is_named(config: RunConfig) -> bool:
    return "name" in config.algorithm.model_fields_set


def _plans_by_ppo(config: RunConfig) -> bool:
    return not config.planner or config.planner.name == "ppo"


def _settings_of_others(config: RunConfig) -> list[str]:
    """Those that the config gives, and that neither landmarks nor directions have."""
    algorithm, planner = config.algorithm, config.planner
    if isinstance(algorithm, Method):  # it has been given their own settings
        return []
    cells = config.cells.model_dump(
        exclude_defaults=True, exclude={"pilot_episodes", "pilot_steps"}
    )
    settings = [f"algorithm.{key}" for key in sorted(algorithm.model_fields_set)]
    settings += [f"cells.{key}" for key in cells]
    if planner and "name" not in planner.model_fields_set:
        settings += [f"planner.{key}" for key in sorted(planner.model_fields_set - {"device"})]
    elif planner and planner.name not in (*Directions.planners, *Goals.planners):
        settings.append(f"planner={planner.name}")
    if config.env.training_reset_options:
        settings.append("env.training_reset_options")
    return settings


def names_only_a_device(planner: PlannerSettings, spaces: Spaces | None = None) -> bool:
    """That asks for no planner."""
    return planner.model_fields_set == {"device"}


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


def _against_landmarks(spaces: Spaces) -> str:
    """Why landmarks are no option, whatever a pilot run would show."""
    if spaces.actions.groups > MOST_ACTIONS:
        return f"{spaces.actions.groups:,} actions are too many for a table"
    return _many_joints(spaces)


def _first_episodes(pilot: Piece, environment: Environment) -> Dataset:
    """As many as fit in a sample's memory, and at least one."""
    lengths, spaces = pilot.arrays["lengths"], environment.spaces
    fits = lengths.cumsum() <= max(lengths[0], SAMPLE_BYTES / spaces.observations.row_bytes)
    return pilot.select(fits).dataset(spaces, environment.horizon)


def _judge(pilot: Dataset, spaces: Spaces, steps: int) -> tuple[type[Algorithm] | None, str]:
    """The algorithm that can plan on `steps` steps of this environment, if any, and why."""
    if repeats(pilot):
        return CodexLandmarks, "observations repeat exactly, so a table can hold them"
    points = fit_encoder(pilot)(pilot.observations)
    moving = int((pilot.observations != pilot.next_observations).any(axis=0).sum())
    # A few steps cannot show that the columns depend on each other.
    dimensions = points.shape[1] if len(pilot) >= STEPS_PER_COLUMN * moving else moving
    moves = f"observations move in {dimensions} dimension{'s' * (dimensions > 1)}"
    if dimensions > MOST_BODY_DIMENSIONS and _is_body(spaces):
        return Directions, f"{moves}, too many for landmarks"
    if dimensions > MOST_DIMENSIONS:
        return Marginals if symbols_in(pilot) else None, f"{moves}, too many for landmarks"
    volume = np.prod(np.maximum(np.ptp(tamed(points), axis=0), 1))
    if (
        spacing := (volume / most_landmarks(spaces, steps)) ** (1 / points.shape[1])
    ) > MOST_SPACING:
        return None, f"{steps:,} steps would leave landmarks {spacing:.0f} steps apart"
    return CodexLandmarks, f"{moves}, few enough for landmarks"


def for_algorithm(environment: Environment, algorithm: Algorithm) -> Environment:
    """With a Box of actions left continuous for an algorithm that asks for that."""
    settings, spaces = environment.settings, environment.spaces
    given = settings.actions != "auto" or settings.levels or environment.hints.levels
    is_wanted = algorithm.reads_experience or getattr(algorithm, "continuous", False)
    if given or not is_wanted or Columns.of(spaces.actions.layout).whole.any():
        return environment
    return replace(
        environment, spaces=replace(spaces, actions=Actions(spaces.actions.layout, None))
    )
