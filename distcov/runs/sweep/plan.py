"""From a sweep file to its runs.

A sweep file is a config with three more keys: `seeds`, `grid` and `variants`. There is one run for
each seed, variant and point of the grid.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distcov.config.layers import NAMED_BY, Layer, combine, source_layers
from distcov.config.schema import RunConfig
from distcov.errors import InputError
from distcov.redaction import redact, scrub
from distcov.reports.headlines import dotted, phrase
from distcov.runs.reopening import with_source_files
from distcov.settings import key_name

MAX_RUNS = 10_000
SWEEP_KEYS = ("seeds", "grid", "variants", "parallel", "out")


@dataclass(frozen=True)
class PlannedRun:
    name: str
    """Its folder within the sweep's."""
    label: str
    """The settings that distinguish it from the other runs, apart from the seed."""
    config: RunConfig


@dataclass(frozen=True)
class SweepPlan:
    runs: list[PlannedRun]
    out: str | None
    parallel: int | None


def plan_sweep(source: str | Path | None, settings: Mapping[str, Any]) -> SweepPlan:
    """Every run that a preset or sweep file calls for, with `settings` on top of each."""
    own: dict[str, Any] = {"grid": {}, "variants": {}}
    shared = [_take_sweep_keys(layer, own) for layer in source_layers(source)]
    file_grid, file_variants = dict(own["grid"]), own["variants"]
    flags = _take_sweep_keys(Layer(settings), own)
    grid = own["grid"]
    seeds = _values("seed", grid.pop("seed")) if "seed" in grid else [None]
    axes = [[{key: value} for value in _values(key, values)] for key, values in grid.items()]
    variants = own["variants"] or {"": {}}
    if (count := len(seeds) * len(variants) * math.prod(map(len, axes))) > MAX_RUNS:
        raise InputError(f"this sweep has {count:,} runs, and the most is {MAX_RUNS:,}")

    arms: list[tuple[str, RunConfig]] = []
    for (variant, values), *point in itertools.product(variants.items(), *axes):
        chosen = {key: value for choice in point for key, value in choice.items()}
        label = ", ".join(filter(None, [variant, *itertools.starmap(phrase, chosen.items())]))
        # Flags beat the file's variants and grid, and yield to those given as flags too. They also
        # come first, or a planner that they name would drop the file's settings for it.
        layers = [*shared, flags, Layer(values), Layer(chosen), flags]
        if variants is not file_variants:
            layers.append(Layer(values))
        layers.append(Layer({k: v for k, v in chosen.items() if grid[k] is not file_grid.get(k)}))
        try:
            config = with_source_files(combine(layers), source)
        except InputError as error:
            raise InputError(f"{label}: {error}" if label else str(error)) from None
        redact(config.values())  # so that its secrets are known, should a label quote one
        arms.append((label, config))
    _refuse_duplicates(arms)

    labels = _numbered([scrub(label) for label, _ in arms])
    stems = _folder_stems(labels)
    runs = []
    for seed in seeds:  # outermost, so that a sweep cut short has as many runs of each arm
        for stem, label, (_, config) in zip(stems, labels, arms, strict=True):
            config = config if seed is None else config.model_copy(update={"seed": seed})
            runs.append(PlannedRun(f"{stem}seed{config.seed}", label, config))
    out = own.get("out")
    return SweepPlan(runs, None if out is None else str(out), checked_parallel(own.get("parallel")))


def checked_parallel(value: Any) -> int | None:
    if value is not None and not _is_count(value):
        raise InputError(f"parallel is {value!r}, but should be a number of runs, or 0 for no Ray")
    return value


def _take_sweep_keys(layer: Layer, own: dict[str, Any]) -> Layer:
    """Move the sweep's keys from `layer` into `own`, and return what is left for the runs."""
    mine: list[tuple[str, Any]] = []
    rest = {}
    for key, value in layer.values.items():
        top, _, inner = str(key).partition(".")
        if key_name(top) in SWEEP_KEYS:
            mine.append((key_name(top), {inner: value} if inner else value))
        else:
            rest[key] = value
    fixed = {_full_key(key) for key in dotted(rest)}  # one value replaces an earlier list of them
    own["grid"] = {
        key: values for key, values in own["grid"].items() if _full_key(key) not in fixed
    }

    for key, value in mine:
        place = layer.place_of(key) or ""
        if value is None and key in ("seeds", "grid", "variants"):
            continue
        if key == "seeds":
            own["grid"]["seed"] = range(min(value, 2**62)) if _is_count(value) else value
        elif key == "grid":
            if not isinstance(value, Mapping):
                raise InputError(f"{place}grid should give settings lists: `epsilon: [0.1, 0.01]`")
            for name, values in dotted(dict(value)).items():
                top, dot, inner = name.partition(".")
                top = "seed" if key_name(top) == "seeds" else key_name(top)
                if top in (*SWEEP_KEYS, "address"):
                    raise InputError(f"{place}{top} is the same for a whole sweep, not in its grid")
                own["grid"][top + dot + inner] = values
        elif key == "variants":
            if not isinstance(value, Mapping) or not all(
                isinstance(settings or {}, Mapping) for settings in value.values()
            ):
                example = "`MaxEnt: {algorithm: maxent}`"
                raise InputError(f"{place}variants should give names to settings: {example}")
            own["variants"] = {str(name): settings or {} for name, settings in value.items()}
        else:
            own[key] = value
    return replace(layer, values=rest)


def _full_key(key: str) -> str:
    key = key_name(key)
    return f"{key}.{NAMED_BY[key]}" if key in NAMED_BY else key


def _values(key: str, values: Any) -> Any:
    if not isinstance(values, list | tuple | range) or not values:
        shown = redact({key: values})[key]
        raise InputError(f"the sweep needs a list of one or more values for {key}, not {shown!r}")
    if key == "seed" and len(values) <= MAX_RUNS:
        if not all(_is_count(seed) and seed < 2**63 for seed in values):
            raise InputError(f"seeds should be whole numbers from 0 up, not {values!r}")
        if len(set(values)) < len(values):
            raise InputError(f"a seed appears twice in {values!r}")
    return values


def _is_count(value: Any) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= 0


def _refuse_duplicates(arms: list[tuple[str, RunConfig]]) -> None:
    labels: dict[str, str] = {}
    for label, config in arms:
        if (key := repr((config.values(), config.env, config.env_factory))) in labels:
            raise InputError(f"{labels[key]!r} and {label!r} come to the same settings")
        labels[key] = label


def _numbered(labels: list[str]) -> list[str]:
    """Labels that differed only in a hidden secret get their place in the sweep."""
    counts = Counter(labels)
    return [f"{each} ({n})" if counts[each] > 1 else each for n, each in enumerate(labels, start=1)]


def _folder_stems(labels: list[str]) -> list[str]:
    """Folder names that are short, safe and distinct even where file names ignore case."""
    stems = [re.sub(r"[^a-z0-9.]+", "-", label.lower())[:60].strip("-.") for label in labels]
    if len(set(stems)) < len(stems):
        stems = [f"{number}-{stem}".strip("-") for number, stem in enumerate(stems, start=1)]
    return [f"{stem}-" if stem else "" for stem in stems]
