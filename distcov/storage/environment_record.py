"""`environment.json`: what a run found out about its environment, for the commands after it."""

from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError

from distcov.envs.forms import Form
from distcov.envs.loading.code import Code
from distcov.envs.paths import Anchor
from distcov.errors import InputError
from distcov.files import write_atomically

ENVIRONMENT = "environment.json"
FORMER_MAX_GB = 4.0
"""The default that was written into every config beside a record of format 2."""
Record = TypeVar("Record", bound=BaseModel)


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
