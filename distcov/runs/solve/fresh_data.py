"""Fresh episodes of the cover for `solve`. They are saved as they arrive."""

import math
import shutil
import time

from distcov.data import Dataset
from distcov.models.dynamics.counts import Counts, fits_table
from distcov.reports.headlines import counted
from distcov.reports.terminal import Display
from distcov.runs.saved_run import Actors, CollectSettings, SavedRun
from distcov.runs.solve.folder import DATA, DRAFT, SolveFolder
from distcov.sampling.datasets import collect_by_task
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.storage.archive import INDEX, Archive, read_archive
from distcov.storage.npz import read_npz, write_npz

DEFAULT_STEPS = 10**6
DEFAULT_BYTES = 2**27
"""By default the episodes have room for `DEFAULT_STEPS`, or for this many bytes of observations."""
NOISY_TABLE_FACTOR = 5
"""A stochastic table gets this many times the episodes, since small errors flip near ties."""
SAVE_SECONDS = 1.0


def collect_or_recall(
    run: SavedRun,
    wanted: CollectSettings,
    folder: SolveFolder,
    actors: Actors,
    display: Display,
) -> Dataset:
    """The episodes in the folder's `data.npz`, with which a stopped command goes on.

    By default the episodes take no more steps than the run's budget.
    """
    path, horizon = folder.path / DATA, run.environment.horizon
    if path.exists():
        display.note("The episodes were collected before.")
        shutil.rmtree(folder.path / DRAFT, ignore_errors=True)
        return read_npz(path, run)

    affordable = max(1, run.config.steps // horizon) if run.config.steps else 10**9
    steps = min(DEFAULT_STEPS, DEFAULT_BYTES // run.environment.spaces.observations.row_bytes)
    episodes = wanted.episodes or min(math.ceil(steps / horizon), affordable)
    display.note(
        f"Collecting {counted(episodes, 'fresh episode')} of up to {horizon:,} steps. "
        "--episodes changes that."
    )
    collection = _Collection(run, wanted.step, folder, actors.sampler(), display)
    data = collection.played(0, episodes, "data")
    more = min((NOISY_TABLE_FACTOR - 1) * episodes, affordable - episodes)
    is_open = more and not wanted.episodes and fits_table(data.spaces, horizon)
    if is_open and not Counts.of(data).deterministic:
        display.note(f"Outcomes are random, so {counted(more, 'more episode')} follow.")
        data = collection.played(episodes, more, "more data")

    write_npz(draft := folder.path / DRAFT / DATA, [data], run)
    draft.replace(path)
    shutil.rmtree(folder.path / DRAFT)
    folder.files.sync()
    return data


class _Collection:
    """The episodes so far, a dataset for each task of the sampler."""

    def __init__(
        self,
        run: SavedRun,
        step: int | None,
        folder: SolveFolder,
        sampler: Sampler,
        display: Display,
    ) -> None:
        self._player, self._seed = run.player(step), Seed(run.config.seed)
        self._folder, self._sampler, self._display = folder, sampler, display
        self._archive = Archive(draft := folder.path / DRAFT)
        self._parts: list[Dataset] = []
        if (draft / INDEX).exists():
            self._parts, sampler.usage = read_archive(draft)

    def played(self, before: int, episodes: int, purpose: str) -> Dataset:
        """The first `before` episodes, and then these."""
        done = sum(part.episodes for part in self._parts) - before
        self._display.start(episodes, min(done, episodes))
        seed, saved_at = self._seed.child(purpose), -math.inf
        try:
            for part in collect_by_task(self._sampler, self._player, episodes, seed, skip=done):
                self._parts.append(part)
                done += part.episodes
                if time.monotonic() - saved_at > SAVE_SECONDS:
                    self._save()
                    saved_at = time.monotonic()
                self._display.advance(done, [f"{100 * done // episodes}%"])
        finally:
            self._save()
        data = Dataset.join(self._parts)
        return data[(data.steps == 0).cumsum() <= before + episodes]

    def _save(self) -> None:
        if self._parts:
            self._archive.save((self._parts, self._sampler.usage))
            self._folder.update(collected=self._sampler.usage)
