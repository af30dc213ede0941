"""Starting and resuming a run."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from distcov.algorithms.progress import Progress
from distcov.config.layers import combine
from distcov.config.schema import RESOURCES, ExperienceSettings, RunConfig
from distcov.config.yaml_text import dump_config
from distcov.errors import InputError
from distcov.reports.terminal import Display
from distcov.runs.capacity import check_capacity, local_path
from distcov.runs.rebudgeting import rebudgeted
from distcov.runs.reopening import (
    load_for_new_run,
    record_of,
    reopen,
    saved_layers,
    split_env,
    with_saved_reading,
)
from distcov.runs.runner import Result, Runner
from distcov.runs.saved_run import saved_spaces
from distcov.settings import key_name
from distcov.setup.resolve import choice_of, set_up
from distcov.storable import Retired
from distcov.storage.folder import CONTENTS, Checkpoint, RunFolder, hold, new_folder, require_no_run
from distcov.storage.locations import is_remote, lasting_path, require_lasting, writing

FREE_ON_RESUME = ("rounds", *RESOURCES, "device", "planner.device", "wandb", "experience.max_gb")
"""Settings that leave the finished rounds as they are."""


def run(source: str | Path | None = None, /, *, quiet: bool = False, **settings: Any) -> Result:
    """Build a cover, as `distcov run` does.

    `source` is a preset's name or a config file. `settings` override it: `seed=1`,
    `planner={"iterations": 4}`, `env="Acrobot-v1"`, or `env=` a function that makes one.
    A class takes its arguments as `env={"id": Maze, "kwargs": {"size": 5}}`.
    """
    return run_config(load_for_new_run(source, settings), quiet=quiet)


def run_config(config: RunConfig, *, quiet: bool = False) -> Result:
    require_lasting(config.out)
    if config.out and not is_remote(config.out):  # before the pilot run takes its steps
        require_no_run(lasting_path(config.out), config.out)
    with Display(quiet) as display:
        setup = set_up(config)
        disk_use = check_capacity(setup, local_path(config.out))
        out = config.out or new_folder(setup.environment.name)
        with writing(out, CONTENTS) as place, hold(place) as folder:
            require_no_run(folder.path, folder.name)
            folder.write_config(dump_config(setup.config.values()))
            record_of(setup).save(folder.path)
            display.note(f"Exploring {setup.environment.name} with {choice_of(setup)}.")
            if setup.config.algorithm.progress == "cells":
                display.note(f"Cells: {setup.problem.cells.description}.")
            if disk_use:
                display.note(disk_use)
            runner = Runner(setup, folder, Checkpoint(), display)
            try:
                return runner.run()
            except InputError:
                if not runner.checkpoint.rounds:
                    folder.release()  # so that the corrected command can use the same folder
                raise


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
