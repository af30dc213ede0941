"""The settings that name the user's own code: keeping where it was, and finding it again."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from distcov.config.registry import saved_name
from distcov.config.schema import RunConfig
from distcov.envs.loading.code import Code, anchored, changed_files, code_of, find_again
from distcov.envs.loading.naming import name_of
from distcov.errors import InputError, shell_word

logger = logging.getLogger(__name__)

SECTIONS = ("env", "cells", "algorithm")


def with_absolute_paths(config: RunConfig) -> RunConfig:
    return _renamed(config, lambda _, name: anchored(name))


def code_in(config: RunConfig) -> dict[str, Code]:
    """For each setting that names the user's code, the files of that code."""
    found = {}

    def note(setting: str, name: str) -> str:
        if code := code_of(name):
            found[setting] = code
        return name

    _renamed(config, note)
    return found


def with_saved_code(
    config: RunConfig, saved: Mapping[str, Code], folder: Path, *, named_again: bool
) -> tuple[RunConfig, bool]:
    """`config` with the files that the run in `folder` used, and whether they have changed.

    A change is refused, unless the user has `named_again` the environment.
    """
    changed: dict[Path, None] = {}
    near = [Path.cwd(), *folder.resolve().parents]

    def found(setting: str, name: str) -> str:
        if setting in saved and not (setting == "env.id" and config.env_factory):
            if not (setting == "env.id" and named_again and code_of(name)):
                name = find_again(name, saved[setting], near)
            changed.update(dict.fromkeys(changed_files(name, saved[setting])))
        return name

    config = _renamed(config, found)
    what = f"{', '.join(map(str, changed))} {'have' if len(changed) > 1 else 'has'} changed"
    if changed and not named_again:
        raise InputError(
            f"{what} since the run began. To go on with the code as it is now, name the "
            f"environment again: --env={shell_word(config.env.id)}"
        )
    if changed:
        logger.warning("%s since the run began.", what)
    return config, bool(changed)


def _renamed(config: RunConfig, rename: Callable[[str, str], str]) -> RunConfig:
    """`config`, with `rename(setting, name)` for each `module:name` and `file.py:name`."""

    def visit(value: Any, setting: str) -> Any:
        if isinstance(value, BaseModel):
            fields = {key: visit(item, f"{setting}.{key}") for key, item in value}
            update = {key: new for key, new in fields.items() if new is not getattr(value, key)}
            return value.model_copy(update=update) if update else value
        if isinstance(value, tuple) and any(isinstance(item, BaseModel) for item in value):
            return tuple(visit(item, f"{setting}.{index}") for index, item in enumerate(value))
        if callable(value):
            rename(setting, name_of(value))
        elif isinstance(value, str) and ":" in value and (name := rename(setting, value)) != value:
            return name
        return value

    visit(saved_name(config.algorithm), "algorithm.name")
    return config.model_copy(update={key: visit(getattr(config, key), key) for key in SECTIONS})
