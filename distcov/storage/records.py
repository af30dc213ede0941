"""The JSON records of a folder: what a run found of its environment, and what a sweep planned."""

import json
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field, ValidationError

from distcov.envs.forms import Form
from distcov.envs.loading.code import Code
from distcov.envs.paths import Anchor
from distcov.errors import InputError
from distcov.files import write_atomically
from distcov.redaction import redact

ENVIRONMENT = "environment.json"
FORMER_MAX_GB = 4.0
"""The default that was written into every config beside a record of format 2."""
Record = TypeVar("Record", bound=BaseModel)
SWEEP = "sweep.json"


class EnvironmentRecord(BaseModel):
    format: Literal[2, 3] = 3
    name: str
    form: Form
    one_instance: bool
    warnings: list[str]
    code: dict[str, Code]
    """For each setting that names the user's code, the files of that code."""
    paths: dict[str, Anchor] | None = None
    """Where each relative path among the arguments led. Format 2 lacks this."""

    def save(self, folder: Path) -> None:
        write_atomically(folder / ENVIRONMENT, self.model_dump_json(indent=2) + "\n")


def read_environment(folder: Path) -> EnvironmentRecord | None:
    """None for a run of the first release, which kept no such record."""
    path = folder / ENVIRONMENT
    return read_record(EnvironmentRecord, path) if path.exists() else None


def without_former_limit(config: dict[str, Any]) -> None:
    """Lift the default limit on the experience that older releases wrote into every config."""
    section = config.get("experience")
    if isinstance(section, dict) and section.get("max_gb") == FORMER_MAX_GB:
        section["max_gb"] = None


def read_record(model: type[Record], path: Path) -> Record:
    try:
        return model.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".lstrip()
        raise InputError(f"{path} is damaged, or from a newer distcov: {cause}") from None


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
