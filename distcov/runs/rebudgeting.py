"""The config of a run that is resumed with another budget of steps."""

import math

from distcov.config.schema import RunConfig
from distcov.errors import InputError
from distcov.setup.budget import require_finite_budget, rounds_for
from distcov.storage.folder import Checkpoint


def checked_budget(run: str, steps: int | None, before: int | None, taken: int) -> int:
    """`steps`, if a run that has `taken` some of the budget `before` can go on to that many."""
    if not before:
        raise InputError(f"{run} has no budget of steps to change. Extend it with --rounds.")
    if not steps or steps <= taken:
        raise InputError(f"{run} has taken {taken:,} steps, and --steps must be above that")
    require_finite_budget(steps)
    return steps


def rebudgeted(saved: RunConfig, config: RunConfig, checkpoint: Checkpoint) -> RunConfig:
    """`config`, whose further rounds are as large as those of a new run with its budget."""
    algorithm, taken, done = config.algorithm, checkpoint.learning.env_steps, checkpoint.rounds
    if config.steps == saved.steps:
        if config.steps and algorithm.fills_budget and config.rounds != saved.rounds:
            raise InputError(f"the rounds share a budget of {config.steps:,} steps: raise --steps")
        return config
    steps = checked_budget("the run", config.steps, saved.steps, taken)
    if done and steps > (saved.steps or 0):
        algorithm.check_extension()
    if not done:  # the pilot run is sized anew
        cells = config.cells.model_copy(update={"pilot_steps": None})
        config = config.model_copy(update={"cells": cells})
    if config.rounds != saved.rounds:
        return config
    if not algorithm.fills_budget:
        return config.model_copy(update={"rounds": None}) if algorithm.is_extensible() else config
    usual = rounds_for(steps, min(saved.rounds or 1, algorithm.usual_rounds()))
    more = math.ceil(usual * (1 - taken / steps))
    return config.model_copy(update={"rounds": done + more})
