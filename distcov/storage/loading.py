"""Opening what a run saved. Nothing that a folder names is imported or run."""

from pathlib import Path

from distcov.errors import InputError, unknown
from distcov.policies import Cover, Policy, StepCovers
from distcov.storage.archive import INDEX, read_archive
from distcov.storage.locations import reading


def load_cover(folder: str | Path, step: int | None = None) -> Cover:
    """The cover in a run folder.

    For a per-step cover, `step` picks that step's mixture; with none you get the uniform mixture
    over all steps. A stationary cover serves every step.
    """
    cover = load_whole_cover(folder)
    if step is not None and isinstance(cover, StepCovers) and not 0 <= step < len(cover.steps):
        raise InputError(f"{folder} has covers for steps 0 to {len(cover.steps) - 1}, not {step}")
    return cover.at(step)


def load_whole_cover(folder: str | Path) -> Cover | StepCovers:
    cover = _read(folder, "cover")
    if not isinstance(cover, Cover | StepCovers):
        raise InputError(f"{folder} is damaged: its cover is a {type(cover).__name__}")
    return cover


def load_policy(folder: str | Path, name: str | None = None) -> Policy | Cover:
    """The policy that `solve` or CODEX.R saved in `folder`, or the one called `name`.

    A mixture, such as CODEX.R's `average`, comes as a `Cover`: draw a member for each episode.
    """
    policies = _read(folder, "policy")
    if not (isinstance(policies, dict) and policies):
        raise InputError(f"{folder} is damaged: it lists no policies")
    if name is not None and name not in policies:
        raise unknown("policy", name, policies)
    return policies[name or next(iter(policies))]


def _read(folder: str | Path, part: str) -> object:
    with reading(folder, [part]) as path:
        if not path.is_dir():
            raise InputError(f"there is no folder {folder}")
        if not (path / part / INDEX).exists():
            raise InputError(f"{folder} holds no {part}: there is no {part}/{INDEX} in it")
        return read_archive(path / part)
