"""The data that `solve --data` names: a run's experience, or a dataset that was exported."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distcov.config.layers import combine
from distcov.data import Dataset, Experience
from distcov.estimators.landmarks.placement import Parts
from distcov.redaction import without_secrets
from distcov.runs.reopening import saved_layers
from distcov.runs.saved_run import SavedRun
from distcov.spaces.goals import ACHIEVED, DESIRED
from distcov.storage.environment_record import ENVIRONMENT, read_environment
from distcov.storage.experience import EXPERIENCE, open_experience
from distcov.storage.folder import CONFIG
from distcov.storage.locations import reading
from distcov.storage.npz import read_npz, require_same

DATA = "data.npz"


@contextmanager
def open_data(location: str, run: SavedRun) -> Iterator[Parts]:
    """The data at `location` in the spaces of `run`, if it is from the same environment."""
    with reading(location, [DATA, CONFIG, ENVIRONMENT, EXPERIENCE]) as path:
        if not (path / CONFIG).is_file():
            data = read_npz(path / DATA if path.is_dir() else path, run)
            yield lambda: [data]
            return
        experience = open_experience(path, location)
        _check_origin(path, location, experience, run)
        yield lambda: (_in_spaces(part, run) for part in experience.datasets(rewards=True))


def _check_origin(path: Path, location: str, experience: Experience, run: SavedRun) -> None:
    def facts(env: dict[str, object], horizon: int, layouts: object) -> dict[str, object]:
        unused = {"vectorize", "task_episodes", "training_reset_options", "action_mask", "images"}
        unused |= {ACHIEVED, DESIRED}
        settings = {f"env.{key}": value for key, value in env.items() if key not in unused}
        return {**settings, "horizon": horizon, "pair of spaces": layouts}

    ledger, spaces = experience.ledger, run.environment.spaces
    theirs = facts(
        combine(saved_layers(path)).values()["env"],
        ledger.horizon,
        (ledger.spaces.observations.layout, ledger.spaces.actions.layout),
    )
    layouts = spaces.observations.layout, spaces.actions.layout
    ours = facts(without_secrets(run.config.values())["env"], run.environment.horizon, layouts)
    for each, mask in ((theirs, ledger.spaces.mask), (ours, spaces.mask)):
        each["action mask from info"] = mask.name if mask and mask.in_info else None
    records = read_environment(path), run.record
    for each, record in zip((theirs, ours), records, strict=True):
        # A file may have moved, so it is known by its name, and by its digest if both runs have it.
        source, colon, name = str(each["env.id"]).rpartition(":")
        each["env.id"] = f"{Path(source).name}{colon}{name}"
        if record and all(other and "env.id" in other.code for other in records):
            each["environment's code"] = record.code["env.id"].sha256
    require_same(f"the experience of {location}", theirs, ours)


def _in_spaces(part: Dataset, run: SavedRun) -> Dataset:
    # REINFORCE's continuing rollouts may outlast the horizon.
    part = part[part.steps < part.horizon] if part.steps.max() >= part.horizon else part
    return part.in_spaces(run.environment.spaces)
