"""Checking values against a settings class, with messages that name the key and the cause."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from distcov.errors import InputError, unknown
from distcov.redaction import redact
from distcov.settings import Settings


def validated(
    model: type[Settings], values: Any, prefix: tuple[str, ...], place_of: Callable[[str], str]
) -> Any:
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing, and is the more useful error.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = _known_path(model, error["loc"])[0]
    if error["type"] == "extra_forbidden":
        path = (*path, str(error["loc"][-1]))
    key = ".".join((*prefix, *path))
    cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "extra_forbidden":
        message = unknown_key(model, prefix, path)
    elif error["type"] == "missing":
        message = f"{key} is missing"
    elif isinstance(error["input"], Mapping):
        message = f"{key}: {cause}"
    else:
        shown = redact({key: error["input"]})[key]
        message = f"{key} is {shown!r:.80}, but {cause[0].lower()}{cause[1:]}"
    raise InputError(f"{place_of(key)}{message}")


def _known_path(model: Any, location: Sequence[Any]) -> tuple[tuple[str, ...], Any]:
    """The fields along pydantic's `location`, and the innermost section that they lead into."""
    path: tuple[str, ...] = ()
    for part in location:
        if part in model.model_fields:
            path += (part,)
            annotation = model.model_fields[part].annotation
            options = (annotation, *get_args(annotation))
            sections = [o for o in options if isinstance(o, type) and issubclass(o, BaseModel)]
            if not sections:
                break
            model = sections[0]
    return path, model


def unknown_key(model: Any, prefix: tuple[str, ...], path: tuple[str, ...]) -> str:
    section = _known_path(model, path[:-1])[1]
    names = [name for name, info in section.model_fields.items() if not info.exclude]
    choices = [".".join((*prefix, *path[:-1], name)) for name in names]
    return str(unknown("setting", ".".join((*prefix, *path)), choices))
