"""A saved run's config, with the environment that the run had."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

from distcov.config.layers import Layer, combine, load_config, nested, source_layers, split_factory
from distcov.config.own_code import code_in, with_absolute_paths, with_saved_code
from distcov.config.schema import RunConfig
from distcov.envs.loading.code import anchored, code_of, find_again, names_file
from distcov.envs.paths import Anchors, relocated
from distcov.errors import InputError
from distcov.policies import Cover, StepCovers
from distcov.redaction import redact, scrub
from distcov.settings import key_name
from distcov.setup.resolve import Setup
from distcov.spaces.images import as_image
from distcov.spaces.masks import USUAL_NAME
from distcov.storage.folder import CONFIG
from distcov.storage.records import EnvironmentRecord, read_environment, without_former_limit

logger = logging.getLogger(__name__)


class Reopened(NamedTuple):
    config: RunConfig
    record: EnvironmentRecord | None
    changed: bool
    """Whether the user has accepted files that differ from the record's."""


def record_of(setup: Setup) -> EnvironmentRecord:
    environment = setup.environment
    return EnvironmentRecord(
        name=environment.name,
        form=environment.form,
        one_instance=environment.one_instance,
        warnings=scrub(setup.warnings),
        code=code_in(setup.config),
        paths=setup.config.env_paths,
    )


def reopen(folder: Path, overrides: Mapping[str, Any], env: Any, needed: str = "") -> Reopened:
    """The config of the run in `folder`, with its own code and files found and checked.

    `env` is what the user passed again, if anything. Only settings that begin with `needed` must
    find their files.
    """
    config = with_env([*saved_layers(folder), Layer(overrides)], env)
    if (record := read_environment(folder)) is None:
        return Reopened(config, None, False)
    code = {setting: each for setting, each in record.code.items() if setting.startswith(needed)}
    config, changed = with_saved_code(config, code, folder, named_again=env is not None)
    return Reopened(with_saved_paths(config, record.paths, folder), record, changed)


def saved_layers(folder: Path) -> list[Layer]:
    """The run's `config.yaml`, with the place that the file of a user's algorithm has now."""
    layers, record = source_layers(folder / CONFIG), read_environment(folder)
    if not isinstance(layers[-1].values.get("wandb"), Mapping):  # every release wrote that last
        raise InputError(f"{folder / CONFIG} is cut short: it lacks the section wandb.")
    if record and record.format == 2:
        without_former_limit(cast(dict[str, Any], layers[-1].values))
    if record and (code := record.code.get("algorithm.name")):
        section = layers[-1].values["algorithm"]
        section["name"] = find_again(section["name"], code, [Path.cwd(), *folder.resolve().parents])
    return layers


def with_saved_paths(config: RunConfig, paths: Anchors | None, folder: Path) -> RunConfig:
    """`config`, whose relative paths lead to the files that the run in `folder` had."""
    near = [*folder.resolve().parents, Path.cwd()]
    return config.model_copy(update={"env_paths": paths and relocated(paths, near)})


def split_env(settings: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The `env` of a later command, with any flag such as `--env.kwargs.token`, and the others."""
    given = {key: value for key, value in settings.items() if key_name(key).split(".")[0] == "env"}
    others = {key: value for key, value in settings.items() if key not in given}
    if given.keys() <= {"env"}:
        return given.get("env"), others
    values = nested(given)
    return values["env"] | ({"id": f} if (f := values.get("env_factory")) else {}), others


def with_env(layers: list[Layer], env: Any) -> RunConfig:
    """The saved config, and from `env` what that could not hold: a function, an argument, or the
    new place of a file."""
    saved = combine(layers)
    if env is None:
        return saved
    env, factory = split_factory(env)
    section = dict(env) if isinstance(env, Mapping) else {"id": env}
    name = str(section.pop("id", saved.env.id))
    config = combine([*layers, Layer({"env": section, "env_factory": factory})])
    before, after = (
        redact(with_absolute_paths(each).values(), references=True)["env"]
        for each in (saved, config)
    )
    differs = [key for key in before if before[key] != after[key]]
    if not factory and name.rpartition(":")[2] != saved.env.id.rpartition(":")[2]:
        differs = ["id"]
    if differs:
        raise InputError(f"a cover belongs to its environment, so env.{differs[0]} cannot change")
    if factory:
        return config
    return config.model_copy(update={"env": config.env.model_copy(update={"id": anchored(name)})})


def with_saved_reading(config: RunConfig, cover: Cover | StepCovers) -> RunConfig:
    """`config`, with images and action masks turned off where the cover was built without them."""
    spaces = cover.at(0).policies[0].spaces
    layout, images = spaces.observations.layout, spaces.observations.images
    taken = {image.name for image in images}
    others = [as_image(*each) for each in layout.leaves() if each[0] not in taken]
    has_floats = any(image.span for image in images)
    is_open = not (has_floats or isinstance(config.env.images, tuple))
    if is_open and any(each and (each.span or not images) for each in others):
        reading = {"images": "uint8" if images else False}
        config = config.model_copy(update={"env": config.env.model_copy(update=reading)})
    if spaces.mask or not spaces.actions.mask_lengths or config.env.action_mask is not None:
        return config
    if not any(USUAL_NAME in field.split(".") for field in spaces.observations.fields):
        return config
    logger.info(
        "Warning: This run began without honouring its %s field, and goes on so.", USUAL_NAME
    )
    return config.model_copy(update={"env": config.env.model_copy(update={"action_mask": False})})


def load_for_new_run(source: str | Path | None, settings: Mapping[str, Any]) -> RunConfig:
    """The config for `run` or `check`."""
    return with_source_files(load_config(source, settings), source)


def with_source_files(config: RunConfig, source: str | Path | None) -> RunConfig:
    """`config`, after which the environment's own modules come before others of their names.

    If `source` is a run's `config.yaml`, the run's modules and files are used, if still there.
    """
    name, path = config.env.id, Path(source or "").expanduser()
    code = code_of(name) if names_file(name) else None
    if path.name == CONFIG and (record := read_environment(path.parent)):
        code = code or (record.code.get("env.id") if name == record.name else None)
        config = with_saved_paths(config, record.paths, path.parent)
    if code and not config.env_factory:
        with suppress(InputError):
            find_again(name, code, [])
    return config
