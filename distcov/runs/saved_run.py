"""A run folder, opened to collect more episodes with its cover. Nothing is written to it."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from distcov.config.schema import RESOURCES, RunConfig
from distcov.envs import Environment
from distcov.envs.loading.code import anchored, names_file
from distcov.errors import InputError
from distcov.policies import Cover, StepCovers
from distcov.redaction import redact
from distcov.runs.reopening import reopen, with_saved_reading
from distcov.runs.workers import start_workers
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.settings import Settings, key_name
from distcov.setup.choice import for_algorithm
from distcov.setup.probe import probe
from distcov.setup.resolve import environment_of
from distcov.spaces import Spaces
from distcov.storable import digest
from distcov.storage.encoding import Encoder
from distcov.storage.experience import EXPERIENCE
from distcov.storage.folder import ARCHIVES, CONFIG
from distcov.storage.loading import load_whole_cover
from distcov.storage.locations import reading
from distcov.storage.records import ENVIRONMENT, EnvironmentRecord

RUN_SETTINGS = ("seed", *RESOURCES, "wandb")
"""What a command takes from the run's config, unless it is given again."""


class CollectSettings(Settings):
    """What `export` and `solve` share."""

    episodes: int | None = Field(None, ge=1, le=10**9)
    """Episodes to collect."""
    step: int | None = Field(None, ge=0)
    """Play the cover for this step alone. Default: the uniform mixture over all steps."""


@dataclass(frozen=True)
class SavedRun:
    location: str
    path: Path
    config: RunConfig
    environment: Environment
    """It has the cover's own spaces, whose scale a new pilot run would not give again."""
    cover: Cover | StepCovers
    warnings: tuple[str, ...] = ()
    record: EnvironmentRecord | None = None

    def player(self, step: int | None) -> Cover:
        cover = self.cover
        steps = len(cover.steps) if isinstance(cover, StepCovers) else self.environment.horizon
        if step is not None and step >= steps:
            raise InputError(f"{self.location} has covers for steps 0 to {steps - 1}, not {step}")
        return cover.at(step)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the cover and the environment's settings, which fix a seed's episodes."""
        env = redact(self.config.values(), references=True)["env"]
        return digest(json.dumps([Encoder().encode(self.cover).root, env]).encode())

    def check_outside(self, out: Path) -> None:
        """Refuse a path in the folders that hold the run's results."""
        for part in (*ARCHIVES, EXPERIENCE):
            if out.resolve().is_relative_to((self.path / part).resolve()):
                raise InputError(f"{out} is inside the run's {part}. Choose another --out.")


class Actors(ExitStack):
    """A saved run's actors, which start when they are first needed and end with the block."""

    def __init__(self, run: SavedRun) -> None:
        super().__init__()
        self._run = run
        self._sampler: Sampler | None = None

    def sampler(self, *, alone: bool = False) -> Sampler:
        """The shared sampler. With `alone` in the first call, it plays here, without Ray."""
        config, environment = self._run.config, self._run.environment
        if self._sampler is None:
            plain = {"planner": None, "actors": 0 if alone else config.actors}
            workers = self.enter_context(
                start_workers(config.model_copy(update=plain), environment)
            )
            self._sampler = Sampler(environment, environment.horizon, workers)
        return self._sampler


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that override the run's config, and the command's own."""
    of_run = {k: v for k, v in settings.items() if key_name(k).partition(".")[0] in RUN_SETTINGS}
    return of_run, {k: v for k, v in settings.items() if k not in of_run}


def open_run(folder: str | Path, overrides: Mapping[str, Any], factory: Any = None) -> SavedRun:
    """Open a saved run. `factory` is its `env` again, for what its config could not hold."""
    cover = load_whole_cover(folder)
    with reading(folder, [CONFIG, ENVIRONMENT]) as path:
        config_in(path, folder)
        config, record, changed = reopen(path, overrides, factory, needed="env.")
    config = with_saved_reading(config, cover)
    environment = for_algorithm(environment_of(config), config.algorithm)
    environment = replace(environment, spaces=saved_spaces(cover, environment))
    if record is None or changed:
        environment = probe(environment, Seed(config.seed).child("probe")).environment
    elif record.one_instance:
        environment = environment.one_at_a_time()
    elif (environment.form, record.form) == ("vector", "loop"):
        environment = environment.without_vector()
    warnings = list(record.warnings) if record and not changed else environment.notices
    if record:
        environment = replace(environment, name=record.name)
    elif names_file(config.env.id):
        used = anchored(config.env.id)
        warnings.append(f"The run kept no digest of its environment, so {used} is taken on trust.")
    return SavedRun(str(folder), path, config, environment, cover, tuple(warnings), record)


def config_in(path: Path, folder: str | Path) -> Path:
    """The config file in `path`, which is `folder` or its local copy."""
    if not (path / CONFIG).is_file():
        raise InputError(f"{folder} holds no run: there is no {CONFIG} in it")
    return path / CONFIG


def saved_spaces(cover: Cover | StepCovers, environment: Environment) -> Spaces:
    """The cover's spaces, which may differ from the environment's in scale and encoder alone.

    The encoder is the last member's, which has seen the most.
    """
    saved, found = cover.at(None).policies[-1].spaces, environment.spaces
    if (
        replace(saved, observations=replace(saved.observations, scale=found.observations.scale))
        != found
    ):
        raise InputError(f"the spaces of {environment.name} have changed since the run began")
    return saved
