"""Which algorithm runs if the config names none. The rule reads the spaces and the pilot run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcov.algorithms.algorithm import Algorithm
from distcov.config.registry import names_with, section_class
from distcov.config.schema import RunConfig
from distcov.config.validation import validated
from distcov.data import Dataset, Piece
from distcov.data.parts import SAMPLE_BYTES
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.models.landmarks.metric import fit_encoder
from distcov.models.landmarks.placement import most_landmarks
from distcov.planners.planner import PlannerSettings
from distcov.planners.ppo import PpoSettings
from distcov.seeds import Seed
from distcov.settings import Settings
from distcov.setup.levels import MANY_SYMBOLS, changing_levels, repeats, symbols_in
from distcov.setup.pilot import Prepared
from distcov.spaces import Actions, Spaces
from distcov.spaces.layout import Columns
from distcov.spaces.outliers import clip_outliers

FEW_NUMBERS = 4
"""With more observation dimensions, a default grid has too few bins on each axis to be useful."""
MAX_DIMENSIONS = 6
"""Landmarks in more dimensions than this lie too many steps apart to plan on."""
MAX_BODY_DIMENSIONS = 4
"""Beyond this, `directions` visits more than landmarks do, if it can take the observations."""
MAX_BODY_NUMBERS = 1000
STEPS_PER_COLUMN = 10
MAX_ACTIONS = 64
MAX_REMEDIES = 2
MAX_SPACING = 6
"""In steps. Further apart, nearly every step stays in its cell, and hides what its action did."""


class Choice(NamedTuple):
    algorithm: Algorithm
    reason: str = ""
    """Empty if the config chose."""


def pilot_decides(config: RunConfig, spaces: Spaces) -> bool:
    """Whether the choice is open, and needs a pilot run."""
    is_wide = spaces.observations.bare.size >= MANY_SYMBOLS and not spaces.observations.images
    return not is_named(config.algorithm) and (is_wide or not _against_landmarks(spaces))


def choose_algorithm(config: RunConfig, prepared: Prepared, pilot: Sequence[Piece]) -> Choice:
    """No setting changes the choice. One that the chosen method has no use for is refused."""
    if is_named(config.algorithm):
        return Choice(config.algorithm)
    name, reason = _default(config, prepared.environment, pilot)
    method = section_class("algorithm", name)
    given = config.algorithm.model_dump(exclude_unset=True)
    if lacking := sorted(given.keys() - method.model_fields.keys()):
        others = names_with("algorithm", lambda each: given.keys() <= each.model_fields.keys())
        raise unused(f"algorithm.{lacking[0]}", name, [f"--algorithm={each}" for each in others])
    if "continuous" in method.model_fields:
        given.setdefault("continuous", True)
    return Choice(validated(method, given, ("algorithm",), lambda key: ""), reason)


def choose_planner(config: RunConfig, spaces: Spaces, is_default: bool) -> PlannerSettings | None:
    """The planner that the config names, or else the algorithm's own with the config's settings.

    `is_default` says that the config named no algorithm.
    """
    algorithm, planner = config.algorithm, config.planner
    if not algorithm.planners:  # then only the estimate of the relaxation can need one
        return (planner or PpoSettings()) if config.evaluation.relaxation_every else None
    own = section_class("planner", algorithm.default_planner(spaces))
    if planner is None or names_only_a_device(planner):
        return own()
    if is_named(planner) or (algorithm.inherits_planner and not is_default):
        if planner.name in algorithm.planners:
            return planner
        if not is_default:
            raise InputError(
                f"the algorithm {algorithm.name} cannot use the planner {planner.name}. "
                f"Choices: {', '.join(algorithm.planners)}."
            )
        raise unused(f"planner={planner.name}", algorithm.name, _algorithms_of(planner.name))
    given = planner.model_dump(exclude_unset=True)
    if lacking := sorted(given.keys() - own.model_fields.keys()):
        flags = [f"--planner={planner.name}"] if planner.name in algorithm.planners else []
        flags += _algorithms_of(planner.name, is_first=True) if is_default or not flags else []
        raise unused(f"planner.{lacking[0]}", algorithm.name, flags)
    return validated(own, given, ("planner",), lambda key: "")


def require_use_of_wider_start(config: RunConfig) -> None:
    """Refuse `env.training_reset_options` where no planner would train from them."""
    algorithm, planner = config.algorithm, config.planner
    if config.env.training_reset_options and not algorithm.trains_from_wider_start(planner):
        raise unused("env.training_reset_options", algorithm.name, ["--algorithm=linf"])


def unused(setting: str, algorithm: str, flags: Sequence[str]) -> InputError:
    remedy = f", or add {' or '.join(flags[:MAX_REMEDIES])}" if flags else ""
    return InputError(
        f"this run explores with {algorithm}, which has no use for {setting}. Leave it out{remedy}."
    )


def is_named(section: Settings) -> bool:
    return "name" in section.model_fields_set


def _algorithms_of(planner: str, is_first: bool = False) -> list[str]:
    """The flags for those that can use this planner, or that do so by default."""
    names = names_with(
        "algorithm", lambda each: planner in each.planners[: 1 if is_first else None]
    )
    return [f"--algorithm={name}" for name in names]


def _default(
    config: RunConfig, environment: Environment, pilot: Sequence[Piece]
) -> tuple[str, str]:
    """The method that suits the environment and the budget, and why."""
    spaces, data = environment.spaces, None
    if environment.goals:
        return "goals", "observations show an achieved goal"
    if pilot and not spaces.observations.images:
        data = _first_episodes(Piece.join(pilot), environment).without_mask()
        if reason := changing_levels(data, environment, Seed(config.seed).child("starts")):
            return "marginals", reason
    if _is_body(spaces) and (reason := _many_joints(spaces)):
        return "directions", reason
    if reason := _against_landmarks(spaces):
        return _with_ppo(environment, data), reason
    if data is None:
        return "codex_landmarks", "observations hold images"
    landmarks = section_class("algorithm", "codex_landmarks")()
    steps = config.steps or landmarks.default_steps(environment.horizon)
    suited, reason = _judge(data, for_algorithm(environment, landmarks).spaces, steps)
    return suited or _with_ppo(environment, data), reason


def _with_ppo(environment: Environment, pilot: Dataset | None) -> str:
    """Counting in cells where the default ones are good, and otherwise a learned reward."""
    observations = environment.spaces.observations.bare
    is_exact = observations.columns.discrete.all() or (pilot is not None and repeats(pilot))
    has_good_cells = observations.size <= FEW_NUMBERS or is_exact or environment.hints.axes
    return "linf" if has_good_cells else "linf_learned"


def names_only_a_device(planner: PlannerSettings) -> bool:
    """Whether `planner.device` is its only setting, which does not choose a planner."""
    return planner.model_fields_set == {"device"}


def _is_body(spaces: Spaces) -> bool:
    """Whether observations are a few hundred floats at most, so that directions mean something."""
    observations = spaces.observations.bare
    return observations.size <= MAX_BODY_NUMBERS and not observations.columns.whole.any()


def _many_joints(spaces: Spaces) -> str:
    if spaces.actions.in_parts:
        return f"an action has {spaces.actions.size} parts, with too many combinations for a table"
    if spaces.actions.count is None and spaces.actions.size > 3:
        return f"an action has {spaces.actions.size} continuous numbers, too many for a table"
    return ""


def _against_landmarks(spaces: Spaces) -> str:
    """Why landmarks are no option, whatever a pilot run would show."""
    if spaces.actions.groups > MAX_ACTIONS:
        return f"{spaces.actions.groups:,} actions are too many for a table"
    return _many_joints(spaces)


def _first_episodes(pilot: Piece, environment: Environment) -> Dataset:
    """As many as fit in a sample's memory, and at least one."""
    lengths, spaces = pilot.arrays["lengths"], environment.spaces
    fits = lengths.cumsum() <= max(lengths[0], SAMPLE_BYTES / spaces.observations.row_bytes)
    return pilot.select(fits).dataset(spaces, environment.horizon)


def _judge(pilot: Dataset, spaces: Spaces, steps: int) -> tuple[str | None, str]:
    """The algorithm that can plan on `steps` steps of this environment, if any, and why."""
    if repeats(pilot):
        return "codex_landmarks", "observations repeat exactly, so a table can hold them"
    points = fit_encoder(pilot)(pilot.observations)
    moving = int((pilot.observations != pilot.next_observations).any(axis=0).sum())
    # A few steps cannot show that the columns depend on each other.
    dimensions = points.shape[1] if len(pilot) >= STEPS_PER_COLUMN * moving else moving
    moves = f"observations move in {dimensions} dimension{'s' * (dimensions > 1)}"
    if dimensions > MAX_BODY_DIMENSIONS and _is_body(spaces):
        return "directions", f"{moves}, too many for landmarks"
    if dimensions > MAX_DIMENSIONS:
        return "marginals" if symbols_in(pilot) else None, f"{moves}, too many for landmarks"
    volume = np.prod(np.maximum(np.ptp(clip_outliers(points), axis=0), 1))
    if (spacing := (volume / most_landmarks(spaces, steps)) ** (1 / points.shape[1])) > MAX_SPACING:
        return None, f"{steps:,} steps would leave landmarks {spacing:.0f} steps apart"
    return "codex_landmarks", f"{moves}, few enough for landmarks"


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
