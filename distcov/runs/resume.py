"""`distcov resume`, for a run or a sweep."""

from pathlib import Path
from typing import Any

from distcov.runs.resuming import resume_run
from distcov.runs.runner import Result
from distcov.runs.saved_run import config_in
from distcov.runs.sweep import SweepResult, resume_sweep
from distcov.storage.folder import CONFIG
from distcov.storage.locations import reading
from distcov.storage.records import SWEEP, holds_sweep


def resume(folder: str | Path, /, *, quiet: bool = False, **settings: Any) -> Result | SweepResult:
    """Go on with a run or a sweep from its last finished round, as `distcov resume` does.

    `rounds` or `steps` extends it. If its config could not hold the environment, pass `env=` again.
    """
    with reading(folder, [CONFIG, SWEEP]) as path:
        if holds_sweep(path):
            return resume_sweep(folder, quiet=quiet, **settings)
        config_in(path, folder)  # before `hold` would create the folder

    return resume_run(folder, quiet=quiet, **settings)
