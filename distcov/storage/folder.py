"""The run folder. Whenever a run dies, the folder holds its last finished round, whole."""

import errno
import json
import logging
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from filelock import AcquireReturnProxy, FileLock, SoftFileLease, Timeout
from pydantic import BaseModel
from pydantic_core import to_json

from distcov.algorithms.algorithm import Round
from distcov.data import Ledger
from distcov.data.start import Start
from distcov.errors import InputError, RunError, shell_word
from distcov.files import write_atomically
from distcov.redaction import scrub_messages
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Usage
from distcov.storable import storable
from distcov.storage.archive import INDEX, Archive, read_archive
from distcov.storage.experience import EXPERIENCE, PieceFolder
from distcov.storage.locations import Place, is_remote, require_lasting
from distcov.storage.records import ENVIRONMENT, SWEEP

log = logging.getLogger(__name__)

CONFIG, METRICS, SUMMARY, REPORT = "config.yaml", "metrics.jsonl", "summary.json", "report.html"
CHARTS = "charts.json"
FINAL = "final"
"""Replaces a finished algorithm's state, if that held steps and the experience is off."""
ARCHIVES = ("cover", "policy", "checkpoint")
CONTENTS = (CONFIG, ENVIRONMENT, METRICS, SUMMARY, REPORT, CHARTS, SWEEP, EXPERIENCE, *ARCHIVES)
LEASE_SECONDS = 15.0
"""Without `flock`, a writer that shows no sign of life for this long is taken for dead."""


@storable("checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to resume after `rounds` finished rounds."""

    rounds: int = 0
    last: Round | None = None
    learning: Usage = field(default_factory=Usage)
    evaluation: Usage = field(default_factory=Usage)
    seconds: float = 0.0
    occupancy: Occupancy | None = None
    """The cover's occupancy when it was last measured."""
    measures: dict[str, float] = field(default_factory=dict)
    """The metrics of that measurement."""
    experience: Ledger | None = None
    start: Start | None = None

    @property
    def is_final(self) -> bool:
        """Whether `RunFolder.finalise` has deleted the state that another round would need."""
        return (
            self.last is not None and isinstance(state := self.last.state, str) and state == FINAL
        )


class RunFolder:
    """Writes one run's files. Get one from `hold`, which locks the folder."""

    def __init__(self, place: Place) -> None:
        self.path, self.name = place.path, place.name
        self.sync = partial(place.sync, wait=False)  # the learner does not wait for an upload
        self.location = place.name if is_remote(place.name) else place.path
        self._archives = {name: Archive(self.path / name) for name in ARCHIVES}
        self._pieces: PieceFolder | None = None

    def pieces(self, kept: Ledger | None, *, private: bool = False) -> PieceFolder:
        """The experience's files, rolled back to the checkpoint's ledger `kept`.

        With `private` they serve the algorithm alone, and are stored inside the checkpoint.
        """
        if not self._pieces:
            parent = self.path / "checkpoint" if private else self.path
            self._pieces = PieceFolder(parent / EXPERIENCE)
        for name in kept.pieces if kept else ():  # damage is named before anything is changed
            self._pieces.read(name)
        self._roll_back(kept)
        return self._pieces

    def _roll_back(self, kept: Ledger | None) -> None:
        if self._pieces and kept:
            self._pieces.write_index(kept)
            self._pieces.keep_only(kept)
        elif self._pieces:
            shutil.rmtree(self._pieces.folder, ignore_errors=True)

    def release(self) -> None:
        """Free the folder of a run that was refused before its first round."""
        for name in (CONFIG, ENVIRONMENT, METRICS, SUMMARY):
            (self.path / name).unlink(missing_ok=True)
        for name in (EXPERIENCE, "checkpoint"):
            shutil.rmtree(self.path / name, ignore_errors=True)

    def write_config(self, text: str) -> None:
        write_atomically(self.path / CONFIG, text)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        write_atomically(self.path / SUMMARY, json.dumps(scrub_messages(summary), indent=2) + "\n")

    def read_summary(self) -> dict[str, Any]:
        with suppress(FileNotFoundError, ValueError):
            return json.loads((self.path / SUMMARY).read_text())
        return {}

    def append_metrics(self, row: Mapping[str, Any]) -> None:
        with (self.path / METRICS).open("a") as file:
            file.write(json.dumps(row) + "\n")

    def write_charts(self, charts: Sequence[BaseModel]) -> None:
        write_atomically(self.path / CHARTS, to_json(list(charts)))

    def save(self, checkpoint: Checkpoint, row: Mapping[str, Any]) -> None:
        """Record a finished round. It counts once the checkpoint, written last, says so."""
        self._save_results(checkpoint)
        self.append_metrics(row)
        self.save_checkpoint(checkpoint)

    def save_checkpoint(self, checkpoint: Checkpoint) -> None:
        pieces, ledger = self._pieces, checkpoint.experience
        if pieces and ledger:
            pieces.write_index(ledger)
        self._archives["checkpoint"].save(checkpoint)
        if pieces and ledger:
            pieces.keep_only(ledger)

    def restore(self) -> Checkpoint:
        """The last checkpoint, with every other file brought back in line with it."""
        checkpoint = Checkpoint()
        if (self.path / "checkpoint" / INDEX).exists():
            checkpoint = read_archive(self.path / "checkpoint")
        # The summary is written, and uploaded, after the checkpoint. The other results go before
        # it, and an upload may skip rounds, so they count only where the summary is missing.
        has_results = any((self.path / name / INDEX).exists() for name in ("cover", EXPERIENCE))
        metrics = self.path / METRICS
        lines = metrics.read_bytes().splitlines(keepends=True) if metrics.exists() else []
        finished = self.read_summary().get("rounds", max(int(has_results), len(lines) - 1))
        if finished > checkpoint.rounds:
            source = shell_word(f"{self.name}/{CONFIG}")
            raise InputError(
                f"{self.name} cannot be resumed: its checkpoint/ is missing, or older than its "
                "results. Nothing was changed, and its cover and experience can still be used. "
                f"To repeat the run in a new folder: distcov run {source}"
            )
        if sum(0 < _round_of(line) <= checkpoint.rounds for line in lines) < checkpoint.rounds:
            log.warning("Warning: %s lacks the rows of some finished rounds.", metrics)
        while lines and not 0 < _round_of(lines[-1]) <= checkpoint.rounds:
            lines.pop()
            os.truncate(metrics, sum(map(len, lines)))  # which needs no free space
        self._roll_back(checkpoint.experience)
        return checkpoint

    def compact(self, checkpoint: Checkpoint) -> None:
        """Rewrite the results as one pack each, so that equal covers are equal files."""
        self._archives |= {name: Archive(self.path / name) for name in ("cover", "policy")}
        self._save_results(checkpoint)

    def finalise(self, checkpoint: Checkpoint) -> None:
        """Delete the steps that the checkpoint holds. The run can then take no further round."""
        assert checkpoint.last
        last = replace(checkpoint.last, state=FINAL)
        final = replace(checkpoint, last=last, experience=None, start=None)
        Archive(self.path / "checkpoint").save(final)  # a new one, which keeps no earlier pack
        shutil.rmtree(self.path / "checkpoint" / EXPERIENCE, ignore_errors=True)

    def _save_results(self, checkpoint: Checkpoint) -> None:
        if checkpoint.last:
            self._archives["cover"].save(checkpoint.last.cover)
            if checkpoint.last.policies:
                self._archives["policy"].save(dict(checkpoint.last.policies))


def require_no_run(path: Path, name: str) -> None:
    """Make sure that a new run in `path`, which the user knows as `name`, overwrites nothing."""
    if (path / "solve.json").exists():
        raise InputError(f"{name} already holds a solve. Choose another --out.")
    if taken := [each for each in CONTENTS if (path / each).exists()]:
        raise InputError(
            f"{name} already holds a run ({taken[0]} is there). Choose another --out, or go on "
            f"with that run: distcov resume {shell_word(name)}"
        )


def _round_of(line: bytes) -> int:
    """The round of a line of the metrics, or 0 if the line was cut short."""
    with suppress(ValueError, LookupError, TypeError):
        return int(json.loads(line)["round"]) * line.endswith(b"\n")
    return 0


@contextmanager
def hold(place: Place) -> Iterator[RunFolder]:
    """Create the folder if need be, and be its only writer. The lock dies with the process."""
    path = place.path
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_lock(path))
            if not (ignored := path / ".rayignore").exists():  # `ray job submit` would upload runs
                ignored.write_text("".join(f"/{name}\n" for name in (*CONTENTS, "wandb")))
        except Timeout:
            raise InputError(f"another process is writing to {path}") from None
        except FileExistsError:
            raise InputError(f"cannot write to the folder {path}: it is a file") from None
        except OSError as error:
            raise InputError(f"cannot write to the folder {path}: {error.strerror}") from None
        try:
            yield RunFolder(place)
        except OSError as error:  # such as a full disk
            raise RunError(f"{error}. Finished rounds are kept in {place.name}.") from error


def _lock(folder: Path) -> AcquireReturnProxy:
    try:
        return FileLock(folder / ".lock", fallback_to_soft=False).acquire(timeout=0)
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    # Lustre and NFS may lack `flock`. FileLock's own fallback would outlive a node that died.
    lease = SoftFileLease(folder / ".lease", lease_duration=LEASE_SECONDS)
    return lease.acquire(timeout=LEASE_SECONDS + 1)


def new_folder(label: str) -> Path:
    """A folder under `runs/` that no other run has taken, named for `label` and the time."""
    require_lasting(None)
    label = "".join(c if c.isalnum() else "-" for c in label.rpartition("/")[2].lower())
    stem = f"{label}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"cannot write to the folder {path}: {error.strerror}") from None
        break
    return path
