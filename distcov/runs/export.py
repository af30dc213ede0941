"""`distcov export`: a cover's episodes, or a run's experience, as a dataset on disk."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from distcov.config.layers import load_settings
from distcov.data import Dataset
from distcov.envs.spec import with_episode_seeds
from distcov.errors import InputError, RunError
from distcov.reports.headlines import counted
from distcov.reports.terminal import Display
from distcov.runs.reopening import split_env
from distcov.runs.saved_run import Actors, CollectSettings, open_run, split_settings
from distcov.sampling.datasets import collect
from distcov.seeds import Seed
from distcov.storage.experience import EXPERIENCE, open_experience
from distcov.storage.locations import is_remote, lasting_path, reading
from distcov.storage.minari import check_minari, dataset_id, register_namespace, write_minari
from distcov.storage.npz import write_npz


class ExportSettings(CollectSettings):
    episodes: int = Field(1000, ge=1, le=10**9)
    """Episodes to collect."""
    out: str = Field(min_length=1)
    """A file that ends in `.npz`, or a folder such as `cover-v0` for Minari."""
    source: Literal["cover", "experience"] = "cover"
    """Fresh episodes of the `cover`, or the `experience` that the run kept."""
    format: Literal["npz", "minari"] | None = None
    """Default: `npz` if `out` ends in that, and else `minari`."""


def export(folder: str | Path, /, *, env: Any = None, quiet: bool = False, **settings: Any) -> Path:
    """Write episodes of the run in `folder` to `out`, as `distcov export` does.

    If the run's environment was given as a function, pass it again as `env`.
    """
    env, settings = split_env({"env": env, **settings})
    overrides, own = split_settings(settings)
    wanted = load_settings(ExportSettings, own)
    if is_remote(wanted.out):
        raise InputError("export writes to a local path, and --out is a storage URI.")
    run, out = open_run(folder, overrides, env), lasting_path(wanted.out)
    player = run.player(wanted.step)
    run.check_outside(out)
    as_minari = wanted.format == "minari" or (not wanted.format and out.suffix.lower() != ".npz")
    if as_minari:
        check_minari(out)
        run = replace(run, environment=with_episode_seeds(run.environment))

    with ExitStack() as stack:
        display = stack.enter_context(Display(quiet, unit="episode"))
        if wanted.source == "experience":
            if given := wanted.model_fields_set & {"episodes", "step"}:
                raise InputError(f"--source=experience writes all of it: leave out --{min(given)}.")
            path = stack.enter_context(reading(folder, [EXPERIENCE]))
            experience = open_experience(path, str(folder))
            episodes, parts = experience.ledger.episodes, experience.datasets(rewards=True)
            if (fraction := experience.ledger.summary()["fraction"]) < 1:
                display.note(f"The run kept only {fraction:.1%} of its episodes.")
        draft = stack.enter_context(_drafted(out))
        if wanted.source == "cover":
            for warning in run.warnings:
                display.note(f"Warning: {warning}")
            sampler, episodes = stack.enter_context(Actors(run)).sampler(), wanted.episodes
            parts = collect(sampler, player, episodes, Seed(run.config.seed).child("data"))
        parts = _with_progress(parts, episodes, display)
        if as_minari:
            write_minari(draft, dataset_id(out), parts, run)
            register_namespace(out)
        else:
            write_npz(draft, parts, run)
    steps = sampler.usage.env_steps if wanted.source == "cover" else experience.steps
    display.note(f"Saved {counted(episodes, 'episode')} ({counted(steps, 'step')}) in {out}")
    return out


def _with_progress(parts: Iterator[Dataset], episodes: int, display: Display) -> Iterator[Dataset]:
    display.start(episodes, 0)
    done = 0
    for part in parts:
        done += part.episodes
        display.advance(done, [f"{100 * done // episodes}%"])
        yield part


@contextmanager
def _drafted(out: Path) -> Iterator[Path]:
    """A path to write to, which becomes `out` only if all goes well."""

    def require_free() -> None:
        if os.path.lexists(out):
            raise InputError(f"{out} exists already. Choose another --out.")

    require_free()
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".draft-", dir=out.parent)
    except OSError as error:
        raise InputError(f"cannot write to the folder {out.parent}: {error.strerror}") from None
    with scratch as name:
        try:
            yield Path(name, out.name)
            require_free()
            Path(name, out.name).rename(out)
        except OSError as error:
            raise RunError(f"cannot write {out}: {error.strerror or error}") from error
