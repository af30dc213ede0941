"""`sweep.json`: the runs that a sweep consists of. Each run's progress is in its own folder."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from distcov.envs.loading.code import Code
from distcov.envs.paths import Anchor
from distcov.files import write_atomically
from distcov.redaction import redact
from distcov.storage.environment_record import read_record, without_former_limit

SWEEP = "sweep.json"


class SweepRun(BaseModel):
    name: str = Field(pattern=r"^[a-z0-9][a-z0-9.-]*$")
    """Its folder within the sweep's."""
    label: str
    config: dict[str, Any]
    code: dict[str, Code] = Field(default_factory=dict)
    """For each setting that names the user's code, the files of that code."""
    paths: dict[str, Anchor] | None = None
    """Where each relative path among the environment's arguments led."""
    extended: bool = False
    """Whether it was given more rounds or another budget, which its folder may not know of."""
    error: str | None = None
    """Why it last failed. A run whose process died cannot say so itself."""


class SweepRecord(BaseModel):
    format: Literal[1, 2] = 2
    parallel: int | None
    runs: list[SweepRun] = Field(min_length=1)

    def save(self, folder: Path) -> None:
        record = self.model_dump(mode="json")
        for run in record["runs"]:
            run["config"] = redact(run["config"])
        write_atomically(folder / SWEEP, json.dumps(record, indent=1) + "\n")


def holds_sweep(folder: Path) -> bool:
    return (folder / SWEEP).is_file()


def read_sweep(folder: Path) -> SweepRecord:
    record = read_record(SweepRecord, folder / SWEEP)
    for run in record.runs if record.format == 1 else ():
        without_former_limit(run.config)
    return record.model_copy(update={"format": 2})
