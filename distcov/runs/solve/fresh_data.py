"""Fresh episodes of the cover for `solve`. They are saved as they arrive."""

import math
import shutil
import time

from distcov.data import Dataset
from distcov.models.dynamics.counts import Counts, fits_table
from distcov.reports.headlines import counted
from distcov.reports.records import read_runs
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


def fresh_episodes(
    run: SavedRun,
    wanted: CollectSettings,
    folder: SolveFolder,
    actors: Actors,
    display: Display,
) -> Dataset:
    """Collect the folder's `data.npz`, or the episodes that a stopped command left missing."""
    path, horizon = folder.path / DATA, run.environment.horizon
    if path.exists():
        display.note("The episodes were collected before.")
        shutil.rmtree(folder.path / DRAFT, ignore_errors=True)
        return read_npz(path, run)

    budget = run.config.steps or _steps_explored(run)
    affordable = max(1, budget // horizon) if budget else 10**9
    steps = min(DEFAULT_STEPS, DEFAULT_BYTES // run.environment.spaces.observations.row_bytes)
    episodes = wanted.episodes or min(math.ceil(steps / horizon), affordable)
    display.note(
        f"Collecting {counted(episodes, 'fresh episode')} of up to {horizon:,} steps. "
        "--episodes changes that."
    )
    saved = _SavedEpisodes(run, wanted.step, folder, actors.sampler(), display)
    data = saved.collect(0, episodes, "data")
    more = min((NOISY_TABLE_FACTOR - 1) * episodes, affordable - episodes)
    may_add = more and not wanted.episodes and fits_table(data.spaces, horizon)
    if may_add and not Counts.of(data).deterministic:
        display.note(f"Outcomes are random, so {counted(more, 'more episode')} follow.")
        data = saved.collect(episodes, more, "more data")

    write_npz(draft := folder.path / DRAFT / DATA, [data], run)
    draft.replace(path)
    shutil.rmtree(folder.path / DRAFT)
    folder.files.sync()
    return data


def _steps_explored(run: SavedRun) -> int:
    """The steps that the run took, or 0 if no round played any, as in a known table."""
    rows = read_runs([run.location])[0].rows
    return rows[-1]["env_steps"] if any(row.get("time/collect") for row in rows) else 0


class _SavedEpisodes:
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

    def collect(self, before: int, episodes: int, purpose: str) -> Dataset:
        """The first `before + episodes` episodes. Those that are not yet saved are played."""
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
