"""The folder of a `solve`. Whenever the command dies, it holds the episodes and the last policy."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from distcov.errors import DivergedError, InputError, RunError, shell_word
from distcov.files import write_atomically
from distcov.policies import Policy
from distcov.runs.saved_run import SavedRun
from distcov.sampling.sampler import Usage
from distcov.storage.archive import INDEX, Archive, read_archive
from distcov.storage.folder import CONTENTS, METRICS, REPORT, SUMMARY, RunFolder, hold, new_folder
from distcov.storage.locations import Place, writing
from distcov.storage.records import read_record

log = logging.getLogger(__name__)

DATA, RECORD = "data.npz", "solve.json"
DRAFT = "checkpoint"
"""Holds the episodes while they are being collected."""
NO_METHOD = "none"
"""The method of a `solve` that had nothing to learn."""
_CONTENTS = (*CONTENTS, DATA, RECORD)


class SolveCommand(BaseModel):
    """What a `solve` was asked for."""

    run: str
    """`SavedRun.fingerprint`."""
    seed: int
    episodes: int | None
    step: int | None
    data: str | None
    """The absolute location of the data. None for fresh episodes."""
    from_own_experience: bool
    reward: str
    learning: dict[str, Any]
    """The settings of the method."""

    def has_same_data(self, other: "SolveCommand") -> bool:
        learning = {"reward", "learning"}
        return self.model_dump(exclude=learning) == other.model_dump(exclude=learning)


class SolveRecord(BaseModel):
    """`solve.json`: the command, and how far it has got."""

    format: Literal[1] = 1
    command: SolveCommand
    collected: Usage = Usage()
    rewards: str = ""
    """A digest of the rewards that the saved policy was learned from."""
    updates: int = 0
    """How many updates the saved policy has had, while learning goes on."""
    method: str | None = None
    """Set once learning has finished."""
    is_finished: bool = False


class SolveFolder:
    """Writes one `solve`'s files. Get one from `claimed`."""

    def __init__(self, files: RunFolder, record: SolveRecord) -> None:
        self.files, self.path, self.record = files, files.path, record

    def update(self, **changes: Any) -> None:
        self.record = self.record.model_copy(update=changes)
        write_atomically(self.path / RECORD, self.record.model_dump_json(indent=2) + "\n")
        self.files.sync()

    def learned_before(self, rewards: str) -> tuple[Policy, str] | None:
        """The policy and its method, if the command has finished learning these `rewards`."""
        record = self.record
        if record.rewards == rewards and record.method and _holds_policy(self.path):
            return read_archive(self.path / "policy")["greedy"], record.method
        (self.path / METRICS).unlink(missing_ok=True)
        if record.rewards != rewards:
            self.update(rewards=rewards, updates=0, method=None)
        return None

    def save_stage(self, policy: Policy, updates: int) -> None:
        """A command that has begun again replaces the saved policy once it has got as far."""
        if updates >= self.record.updates:
            Archive(self.path / "policy").save({"greedy": policy})
            self.update(updates=updates)

    def save_learned(self, policy: Policy, method: str) -> None:
        Archive(self.path / "policy").save({"greedy": policy})
        self.update(method=method)

    def finish(self, summary: dict[str, Any]) -> None:
        self.files.write_summary(summary)
        self.update(is_finished=True)

    def abandon(self, error: BaseException) -> bool:
        """Record the failure, or empty a folder that holds no work. True if work is kept."""
        if isinstance(error, DivergedError):  # its stages are of no use
            shutil.rmtree(self.path / "policy", ignore_errors=True)
        if not (_holds_policy(self.path) or _holds_episodes(self.path)):
            for name in (METRICS, REPORT, SUMMARY, RECORD):
                (self.path / name).unlink(missing_ok=True)
            for name in ("policy", DRAFT):
                shutil.rmtree(self.path / name, ignore_errors=True)
            return False
        if isinstance(error, Exception):
            self.files.write_summary({"status": "failed", "error": str(error)})
        return True


def read_solve_record(path: Path) -> SolveRecord | None:
    return read_record(SolveRecord, path / RECORD) if (path / RECORD).is_file() else None


@contextmanager
def claimed(out: str | None, run: SavedRun, command: SolveCommand) -> Iterator[SolveFolder]:
    """The folder for the results, with whatever an unfinished `command` has left there."""
    location = out or _unfinished(command) or new_folder(f"{run.environment.name}-solved")
    with writing(location, _CONTENTS) as place:
        run.check_outside(place.path)
        _record_for(command, place.path, location)  # taking the lock would write to the folder
        with hold(place) as files:
            folder = SolveFolder(files, _record_for(command, place.path, location))
            try:
                folder.update()
                files.write_summary({"status": "stopped"})  # which holds if the process is killed
                yield folder
            except BaseException as error:
                if not folder.record.is_finished and folder.abandon(error):
                    log.info(
                        "The work so far is kept. To go on, repeat the command with --out=%s",
                        shell_word(place.name),
                    )
                if isinstance(error, OSError):
                    cause = error.strerror or error
                    raise RunError(f"cannot write to {location}: {cause}") from error
                raise


def _unfinished(command: SolveCommand) -> Path | None:
    """The newest default folder where `command` stopped, if no other process writes there."""
    if command.reward == "<lambda>":  # the name does not tell one such function from another
        return None
    for path in sorted(Path("runs").glob("*-solved-*"), reverse=True):
        with suppress(InputError):
            record = read_solve_record(path)
            if record and record.command == command and not record.is_finished:
                with hold(Place(path, str(path))):
                    log.info("Going on in %s.", path)
                    return path
    return None


def _record_for(command: SolveCommand, path: Path, location: str | Path) -> SolveRecord:
    """The record that `command` starts from. Raises if it would overwrite another's work."""

    def taken(why: str) -> InputError:
        return InputError(f"{location} is taken ({why}). Choose another --out.")

    if (earlier := read_solve_record(path)) is None:
        if present := [name for name in _CONTENTS if (path / name).exists()]:
            raise taken(f"{present[0]} is there")
        return SolveRecord(command=command)
    if _holds_policy(path) and earlier.method != NO_METHOD:
        if earlier.is_finished:
            raise taken("it holds a finished solve")
        if earlier.command != command:
            raise taken("it holds the policy of a stopped solve, which had other settings")
        return earlier
    if not _holds_episodes(path):
        return SolveRecord(command=command)
    if not command.has_same_data(earlier.command):
        raise taken("it holds the episodes of a stopped solve, which had other settings")
    return SolveRecord(command=command, collected=earlier.collected)


def _holds_policy(path: Path) -> bool:
    return (path / "policy" / INDEX).exists()


def _holds_episodes(path: Path) -> bool:
    return (path / DATA).exists() or (path / DRAFT / INDEX).exists()
