"""The stored data that `solve` learns from: a run's experience, or an exported dataset."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distcov.config.layers import combine
from distcov.data import Dataset, Experience
from distcov.data.parts import Parts
from distcov.errors import InputError, shell_word
from distcov.redaction import redact
from distcov.runs.reopening import saved_layers
from distcov.runs.saved_run import SavedRun
from distcov.runs.solve.folder import DATA, RECORD, read_solve_record
from distcov.spaces.goals import ACHIEVED, DESIRED
from distcov.storage.archive import INDEX
from distcov.storage.experience import EXPERIENCE, open_experience
from distcov.storage.folder import CONFIG
from distcov.storage.locations import reading
from distcov.storage.npz import read_npz, require_same
from distcov.storage.records import ENVIRONMENT, read_environment


@contextmanager
def open_own_experience(run: SavedRun) -> Iterator[Parts | None]:
    """None if the run kept no experience, or if it planned in a known table and played nothing."""
    with reading(run.location, [EXPERIENCE]) as path:
        is_kept = (path / EXPERIENCE / INDEX).exists() and run.config.experience.mode == "on"
        experience = open_experience(path, run.location, may_be_empty=True) if is_kept else None
        yield _parts(experience, run) if experience and experience.goes_past_pilot else None


@contextmanager
def open_data(location: str, run: SavedRun) -> Iterator[Parts]:
    """The data at `location` in the spaces of `run`, if it is from the same environment."""
    with reading(location, [DATA, RECORD, CONFIG, ENVIRONMENT, EXPERIENCE]) as path:
        if (path / CONFIG).is_file():
            experience = open_experience(path, location)
            _require_same_environment(path, location, experience, run)
            yield _parts(experience, run)
        elif (solved := read_solve_record(path)) and solved.command.data:
            earlier = solved.command  # which collected nothing itself
            is_ours = earlier.from_own_experience and earlier.run == run.fingerprint
            with open_data(run.location if is_ours else solved.command.data, run) as parts:
                yield parts
        elif solved and not (path / DATA).exists():
            raise InputError(
                f"the solve in {location} has not collected all its episodes. To finish it, repeat "
                f"its command with --out={shell_word(location)}"
            )
        else:
            data = read_npz(path / DATA if path.is_dir() else path, run)
            yield lambda: [data]


def _parts(experience: Experience, run: SavedRun) -> Parts:
    return lambda: (_in_spaces(part, run) for part in experience.datasets(rewards=True))


def _require_same_environment(
    path: Path, location: str, experience: Experience, run: SavedRun
) -> None:
    def facts(env: dict[str, object], horizon: int, layouts: object) -> dict[str, object]:
        unused = {"vectorize", "task_episodes", "training_reset_options", "action_mask", "images"}
        unused |= {ACHIEVED, DESIRED}
        settings = {f"env.{key}": value for key, value in env.items() if key not in unused}
        return {**settings, "horizon": horizon, "pair of spaces": layouts}

    ledger, spaces = experience.ledger, run.environment.spaces
    theirs = facts(
        redact(combine(saved_layers(path)).values())["env"],
        ledger.horizon,
        (ledger.spaces.observations.layout, ledger.spaces.actions.layout),
    )
    layouts = spaces.observations.layout, spaces.actions.layout
    ours = facts(redact(run.config.values())["env"], run.environment.horizon, layouts)
    for each, mask in ((theirs, ledger.spaces.mask), (ours, spaces.mask)):
        each["action mask from info"] = mask.name if mask and mask.in_info else None
    records = read_environment(path), run.record
    for each, record in zip((theirs, ours), records, strict=True):
        # A file may have moved, so it is known by its name, and by its digest if both runs have it.
        source, colon, name = str(each["env.id"]).rpartition(":")
        each["env.id"] = f"{Path(source).name}{colon}{name}"
        if record and all(other and "env.id" in other.code for other in records):
            each["environment's code"] = record.code["env.id"].sha256
        for text, anchor in ((record and record.paths) or {}).items():
            if all(other and text in (other.paths or {}) for other in records):
                each[f"digest of {text}"] = anchor.sha256
    require_same(f"the experience of {location}", theirs, ours)


def _in_spaces(part: Dataset, run: SavedRun) -> Dataset:
    # REINFORCE's continuing rollouts may outlast the horizon.
    part = part[part.steps < part.horizon] if part.steps.max() >= part.horizon else part
    return part.in_spaces(run.environment.spaces)
