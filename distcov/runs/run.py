"""Starting a run."""

from pathlib import Path
from typing import Any

from distcov.config.schema import RunConfig
from distcov.config.yaml_text import dump_config
from distcov.errors import InputError
from distcov.reports.terminal import Display
from distcov.runs.capacity import check_capacity, local_path
from distcov.runs.reopening import (
    load_for_new_run,
    record_of,
)
from distcov.runs.runner import Result, Runner
from distcov.setup.resolve import choice_of, set_up
from distcov.storage.folder import CONTENTS, Checkpoint, hold, new_folder, require_no_run
from distcov.storage.locations import is_remote, lasting_path, require_lasting, writing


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
