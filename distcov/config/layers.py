"""From a preset, a file and flags to one checked config. Later layers win."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from distcov.algorithms.algorithm import Algorithm
from distcov.config.files import read_config
from distcov.config.flags import read_value
from distcov.config.registry import SECTIONS, section_class
from distcov.config.schema import RunConfig
from distcov.config.validation import unknown_key, validated
from distcov.envs.loading.arguments import is_encoded
from distcov.envs.loading.naming import factory_name
from distcov.errors import InputError, unknown
from distcov.redaction import FREE_FORM
from distcov.settings import Settings, key_name
from distcov.variables import expand

Section = TypeVar("Section", bound=Settings)

PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.yaml"))}

NAMED_BY = {
    "env": "id",
    "algorithm": "name",
    "planner": "name",
    "wandb": "mode",
    "experience": "mode",
}
"""The key that a section given as a bare word stands for."""


@dataclass(frozen=True)
class Layer:
    values: Mapping[str, Any]
    path: Path | None = None
    lines: Mapping[str, int] = field(default_factory=dict)

    def place_of(self, key: str) -> str | None:
        """Where this layer sets `key`, as the start of a message, or None if it does not."""
        section = key.partition(".")[0]
        is_name = section in NAMED_BY and key == f"{section}.{NAMED_BY[section]}"
        if is_name and key not in self.lines:  # it may have been given as a bare word
            key = section
        if self.path is not None:
            return f"{self.path}, line {self.lines[key]}: " if key in self.lines else None
        return "" if key in map(key_name, self.values) else None


def load_config(source: str | Path | None, overrides: Mapping[str, Any]) -> RunConfig:
    """The config that a preset's name or a file gives, with `overrides` on top."""
    return combine([*source_layers(source), Layer(overrides)])


def load_settings(model: type[Section], flags: Mapping[str, Any]) -> Section:
    """The checked settings of a command that is not a run."""
    return validated(model, nested(flags), (), lambda key: "")


def source_layers(source: str | Path | None) -> list[Layer]:
    """A preset; or a file, after the preset that its `preset` key names."""
    if source is None:
        return []
    name = str(source).strip().lower()
    path = PRESETS.get(name) or Path(source).expanduser()
    if not (path.suffix or len(path.parts) > 1 or path.exists()):
        raise unknown("preset", str(source), PRESETS)
    file = read_config(path)
    values = {key: value for key, value in file.values.items() if key_name(key) != "preset"}
    layers = [Layer(values, path, file.lines)]
    for key in file.values.keys() - values.keys():
        if file.values[key] is None:
            continue
        if (preset := str(file.values[key]).strip().lower()) not in PRESETS:
            raise InputError(f"{layers[0].place_of('preset')}{unknown('preset', preset, PRESETS)}")
        layers = [*source_layers(preset), *layers]
    return layers


def combine(layers: Sequence[Layer]) -> RunConfig:
    def place_of(key: str) -> str:
        places = (layer.place_of(key) for layer in reversed(layers))
        return next((place for place in places if place is not None), "")

    values: dict[str, Any] = {}
    updates = [nested(layer.values) for layer in layers]
    budgeted = [None, *(update["steps"] for update in updates if "steps" in update)][-1]
    for layer, update in zip(layers, updates, strict=True):
        if budgeted and layer.path in PRESETS.values():  # a preset's sizes yield to a budget
            update.pop("rounds", None)
            update.get("algorithm", {}).pop("episodes", None)
        if device := _planners_device(update.get("planner")):
            update.setdefault("device", device)
        _drop_replaced(values, update)
        values = _merged(values, update)

    values["algorithm"] = values.get("algorithm") or {}
    if isinstance(given := values["algorithm"], Algorithm):  # an instance names itself
        values["algorithm"] = given.model_copy(update={"name": given.name})
    for section in SECTIONS:
        if isinstance(values.get(section), dict):
            values[section] = _section(section, values, place_of)
    if "env" not in values:
        for key in values.keys() - RunConfig.model_fields.keys():  # such as a misspelt `env`
            raise InputError(f"{place_of(key)}{unknown_key(RunConfig, (), (key,))}")
        raise InputError(
            f"no environment: give --env=ID, a config file, or a preset ({', '.join(PRESETS)})"
        )
    return validated(RunConfig, values, (), place_of)


def _planners_device(planner: Any) -> Any:
    given = planner.model_dump(exclude_unset=True) if isinstance(planner, Settings) else planner
    return isinstance(given, Mapping) and given.get("device")


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """A layer with its dotted keys and bare words spelt out, and its names in standard form."""
    values: dict[str, Any] = {}
    for dotted, value in flat.items():
        top, *rest = str(dotted).split(".")
        top = key_name(top)
        for key in reversed(rest):
            value = {key: value}
        if value is None and (top == "env" or RunConfig.is_section(top)):
            continue  # a heading with nothing under it
        if top == "env":
            value, factory = split_factory(value)
            value = _with_variables(value, top)
            values |= {"env_factory": factory} if factory else {}
        if top in NAMED_BY and isinstance(value, (str, bool) if top == "experience" else str):
            value = {NAMED_BY[top]: value}
        if isinstance(value, Mapping):
            value = {key_name(key): item for key, item in value.items()}
            if top in SECTIONS and "name" in value and ":" not in str(value["name"]):
                value["name"] = key_name(value["name"])
        values = _merged(values, {top: str(value) if isinstance(value, Path) else value})
    return values


def _with_variables(value: Any, key: str) -> Any:
    """With `${NAME}` replaced in the settings that are checked now, and saved as they then are.

    The user's own arguments may be secret, so they wait until the environment is made.
    """
    if key_name(key.rpartition(".")[2]) in FREE_FORM:
        return value
    if isinstance(value, Mapping):
        return {name: _with_variables(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_variables(item, key) for item in value]
    if isinstance(value, str) and "${" in value:
        return read_value(expand(value, key, is_private=False))
    return value


def split_factory(env: Any) -> tuple[Any, Callable[..., Any] | None]:
    """The `env` section with a name in place of a class or function, and that callable."""
    section = {key_name(k): v for k, v in env.items()} if isinstance(env, Mapping) else {"id": env}
    target = section.get("id")
    if hasattr(target, "step") and hasattr(target, "reset") and not isinstance(target, type):
        kind = type(getattr(target, "unwrapped", target)).__name__
        raise InputError(
            f"env is an instance of {kind}, but each actor makes its own. Pass its class, or a "
            f"function that makes one, such as env=lambda: {kind}(...)."
        )
    if callable(target):
        return section | {"id": factory_name(target)}, target
    return env, None


def _merged(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in update.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        both = both and not (is_encoded(value) or is_encoded(base[key]))
        merged[key] = _merged(base[key], value) if both else value
    return merged


def _drop_replaced(values: dict[str, Any], update: Mapping[str, Any]) -> None:
    """Naming another environment, algorithm or planner drops the settings of the old one."""

    def name(layer: Mapping[str, Any], section: str) -> Any:
        settings = layer.get(section)
        return settings.get(NAMED_BY[section]) if isinstance(settings, Mapping) else None

    for section, owned in {"env": ("env", "env_factory", "cells"), "planner": ("planner",)}.items():
        old, new = name(values, section), name(update, section)
        if old and new and old != new:
            for key in owned:
                values.pop(key, None)
    old, new = name(values, "algorithm"), name(update, "algorithm")
    if not isinstance(new, str) or new == old:
        return
    with suppress(InputError):  # `_section` reports a wrong name, with its place
        algorithm = section_class("algorithm", new)
        if old:  # settings with no name are for whichever is named later
            values.pop("algorithm", None)
        planner = name(values, "planner")
        planners = algorithm.planners[: None if algorithm.inherits_planner else 1]
        if planners and (old or planner) and planner not in planners:
            values.pop("planner", None)


def _section(section: str, values: Mapping[str, Any], place_of: Callable[[str], str]) -> Any:
    """The checked settings of the algorithm or the planner, whichever class its name calls for."""
    given = values[section]
    if "name" in given:
        name = given["name"]
    else:
        algorithm = values["algorithm"]
        is_chosen = isinstance(algorithm, Algorithm) and "name" in algorithm.model_fields_set
        own = algorithm.planners if section == "planner" and is_chosen else ()
        name = _meant(section, own or list(SECTIONS[section]), given)
    try:
        model = section_class(section, name)
    except InputError as error:
        raise InputError(f"{place_of(f'{section}.name')}{error}") from None
    if ":" in name:  # a class of the user's own keeps the name that it gives itself
        field = model.model_fields["name"]
        given = {**given, "name": model.__name__ if field.is_required() else field.default}
    return validated(model, given, (section,), place_of)


def _meant(section: str, names: Sequence[str], given: Mapping[str, Any]) -> str:
    """For settings with no name: the first of `names` that has them all.

    That class only checks them. `distcov.setup.choice` hands them to the one that it chooses.
    """
    fitting = (n for n in names if given.keys() <= section_class(section, n).model_fields.keys())
    return next(fitting, names[0])
