"""Resuming a run from its last finished round, with the same budget or another."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from distcov.algorithms.loop import Progress
from distcov.config.layers import combine
from distcov.config.schema import RESOURCES, ExperienceSettings, RunConfig
from distcov.config.yaml_text import dump_config
from distcov.errors import InputError
from distcov.reports.terminal import Display
from distcov.runs.capacity import check_capacity
from distcov.runs.reopening import (
    record_of,
    reopen,
    saved_layers,
    split_env,
    with_saved_reading,
)
from distcov.runs.runner import Result, Runner
from distcov.runs.saved_run import saved_spaces
from distcov.settings import key_name
from distcov.setup.budget import require_finite_budget, rounds_for
from distcov.setup.resolve import set_up
from distcov.storable import Retired
from distcov.storage.folder import CONTENTS, Checkpoint, RunFolder, hold
from distcov.storage.locations import writing

FREE_ON_RESUME = ("rounds", *RESOURCES, "device", "planner.device", "wandb", "experience.max_gb")
"""Settings that leave the finished rounds as they are."""


def resume_run(folder: str | Path, /, *, quiet: bool = False, **settings: Any) -> Result:
    """Go on from the last finished round of the run in `folder`."""
    env, settings = split_env(settings)
    check_free(settings, (*FREE_ON_RESUME, "steps"))
    with Display(quiet) as display, writing(folder, CONTENTS) as place, hold(place) as held:
        saved = combine(saved_layers(held.path))
        config, record, changed = reopen(held.path, settings, env)
        if config.experience.max_bytes < saved.experience.max_bytes:
            raise InputError("a lower experience.max_gb would delete steps: it can only be raised.")
        checkpoint = held.restore()
        if checkpoint.is_final:
            return _as_finished(held, checkpoint, (saved.steps, saved.rounds), config, display)
        if checkpoint.experience:
            held.pieces(checkpoint.experience, private=config.experience.mode == "off")
        if checkpoint.last:
            config = with_saved_reading(config, checkpoint.last.cover)
            if isinstance(checkpoint.last.state, Retired):
                members = Progress(None, checkpoint.last.cover.at(None).policies)
                checkpoint = replace(checkpoint, last=replace(checkpoint.last, state=members))
                if not config.algorithm.planned_in_format_2:
                    config = config.model_copy(update={"planner": None})
        # The first release kept no record, and its counts are in cells on the declared bounds.
        is_older = record is None and checkpoint.rounds > 0
        start, done = None if changed else checkpoint.start, checkpoint.rounds
        is_extended = (config.steps, config.rounds) != (saved.steps, saved.rounds)
        config = rebudgeted(saved, config, checkpoint)
        setup = set_up(config, keep_bounds=is_older, start=start, finished=done, is_new=False)
        if record:
            setup = replace(setup, warnings=tuple(record.warnings)) if start else setup
            setup = replace(setup, environment=replace(setup.environment, name=record.name))
        algorithm = setup.config.algorithm
        saved_rounds = saved.rounds or (checkpoint.rounds if config.rounds else 0)
        if config.steps != saved.steps:
            saved_rounds = done if config.rounds and algorithm.is_extensible() else 0
        if setup.problem.rounds < saved_rounds:
            raise InputError(f"the run has {saved_rounds} rounds, and --rounds can only raise that")
        if config.steps == saved.steps and saved.rounds and setup.problem.rounds > saved_rounds:
            algorithm.check_extension()
        if checkpoint.rounds and not checkpoint.experience and setup.config.experience.mode == "on":
            display.note("This run has no experience: the release that began it kept none.")
            off = setup.config.model_copy(update={"experience": ExperienceSettings(mode="off")})
            setup = replace(setup, config=off)
        last = checkpoint.last
        if last and saved_spaces(last.cover, setup.environment) != setup.problem.spaces:
            raise InputError(
                f"the pilot run of {setup.environment.name} now finds another scale for its "
                "observations. It has changed since the run began, or its seeds do not repeat."
            )
        if disk_use := check_capacity(setup, held.path, checkpoint.learning.env_steps):
            display.note(disk_use)
        if done and is_extended and config.steps and not start:
            display.note(
                f"Checking the environment took {setup.pilot.env_steps:,} uncounted steps."
            )
        held.write_config(dump_config(setup.config.values()))
        if not is_older:
            found = record_of(setup)
            if record and config.env_factory:  # its saved name may lead to no file from here
                found.code |= {key: record.code[key] for key in record.code.keys() & {"env.id"}}
            found.save(held.path)
        result = Runner(setup, held, checkpoint, display).run()
        if is_extended and config.steps and result.summary["rounds"] == checkpoint.rounds:
            left = config.steps - result.summary["env_steps"]
            need = f", and one may take {setup.round_steps:,}" if setup.round_steps else ""
            display.note(f"No round was added: {left:,} steps are left{need}. Raise --steps.")
        return result


def _as_finished(
    folder: RunFolder,
    checkpoint: Checkpoint,
    size: tuple[int | None, int | None],
    config: RunConfig,
    display: Display,
) -> Result:
    """The result of a run that has deleted its steps. `size` is its saved steps and rounds."""
    if (config.steps, config.rounds) != size:
        raise InputError(
            f"{folder.name} cannot be extended: {config.algorithm.name} plans on its steps, and "
            "with --experience=off those were deleted when it finished. Start a new run."
        )
    assert checkpoint.last
    folder.finalise(checkpoint)  # in case that was cut short
    display.finish(summary := folder.read_summary(), folder.name, [])
    return Result(checkpoint.last.cover, summary, folder.location)


def check_free(settings: Iterable[str], free: Sequence[str]) -> None:
    for key in settings:
        if not any(f"{key_name(key)}.".startswith(f"{name}.") for name in free):
            raise InputError(f"{key} cannot change on resuming. These can: {', '.join(free)}.")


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
