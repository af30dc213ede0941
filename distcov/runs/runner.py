"""The learner's main loop: it runs an algorithm, and saves, logs and shows each round."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from distcov.algorithms.algorithm import Round
from distcov.arrays import Array
from distcov.charts import Chart
from distcov.data import Experience, Ledger
from distcov.errors import InputError
from distcov.policies import Cover, StepCovers
from distcov.reports.assessments import Finished
from distcov.reports.evaluation import cost_note, evaluation_steps, measure
from distcov.reports.report import write_report
from distcov.reports.tally import Tally
from distcov.reports.terminal import Display
from distcov.runs.capacity import idle_actors
from distcov.runs.workers import start_workers
from distcov.sampling.sampler import BudgetSpent, Sampler
from distcov.sampling.spending import play
from distcov.sampling.workers import Workers
from distcov.seeds import Seed
from distcov.setup.budget import MOST_ROUNDS
from distcov.setup.cautions import glitch, one_cell, outside_bounds
from distcov.setup.dark_images import late_brightness
from distcov.setup.pilot_encoder import with_encoder
from distcov.setup.resolve import Setup
from distcov.storage.folder import REPORT, Checkpoint, RunFolder
from distcov.tracking.tracker import Tracker, choose_run_id
from distcov.variables import reveal

ASSESSMENTS = (
    "values",
    "cells",
    "coverage",
    "certificate",
    "hidden_states",
    "own",
    "pictures",
)
"""The modules of `distcov.reports.assessments`, in the order of the report."""
IDLE_AFTER = 3
"""By this round an algorithm has made each kind of request that it will make."""


@dataclass(frozen=True)
class Result:
    cover: Cover | StepCovers
    summary: dict[str, Any]
    folder: Path | str
    """A path, or the storage URI that `out` gave."""


class Runner:
    """Takes a run from a checkpoint to its end."""

    def __init__(
        self, setup: Setup, folder: RunFolder, checkpoint: Checkpoint, display: Display
    ) -> None:
        self.setup, self.folder, self.checkpoint, self.display = setup, folder, checkpoint, display
        self.config = setup.config
        self.run_id = choose_run_id(folder.read_summary().get("run_id"))
        self.seed = Seed(self.config.seed).child("evaluation")
        self.findings: dict[str, Any] = {}
        self.charts: list[Chart] = []
        self.reason = setup.reason or folder.read_summary().get("algorithm_reason")
        self.warnings: list[str] = []
        self._store: Experience | None = None
        self._tally: Tally | None = None
        self._has_glitched = False
        self._began = time.perf_counter() - checkpoint.seconds

    def run(self) -> Result:
        folder, config = self.folder, self.config
        for warning in self.setup.warnings:
            self._warn(warning)
        for note in filter(None, (self.setup.environment.horizon_note, cost_note(self.setup))):
            self.display.note(note)
        self._mark_progress()
        tracker = Tracker(config.wandb, folder.path, self.run_id, config.values())
        try:
            rounds = config.algorithm.records(self.setup.problem)
            self.display.start(rounds, self.checkpoint.rounds, config.steps)
            with tracker.stoppable(), start_workers(config, self.setup.environment) as workers:
                self.setup = with_encoder(self.setup, self.checkpoint.last)
                for checkpoint, row in self._rounds(workers):
                    folder.save(checkpoint, row)
                    self.checkpoint = checkpoint
                    self._mark_progress()
                    tracker.log(row)
                    self.display.round(row)
                self._assess(workers)
            self._look_back()
            folder.compact(self.checkpoint)
            folder.write_charts(self.charts)
            summary = self._close(tracker, self.summary("finished"))
        except BaseException as error:
            self._abandon(tracker, error)
            raise
        assert self.checkpoint.last
        if config.experience.mode == "off" and config.algorithm.checkpoints_steps():
            folder.finalise(self.checkpoint)
        return Result(self.checkpoint.last.cover, summary, folder.location)

    def _rounds(self, workers: Workers) -> Iterator[tuple[Checkpoint, dict[str, Any]]]:
        """Each further round's checkpoint and its row of metrics."""
        problem, before = self.setup.problem, self.checkpoint
        sampler, evaluator = self._sampler(workers), self._sampler(workers)
        sampler.usage = before.learning if before.rounds else self.setup.pilot
        sampler.budget, sampler.experience = self.config.steps, self._experience()
        evaluator.usage, experience = before.evaluation, sampler.experience
        self._store = experience
        self._tally = Tally(experience, problem.cells, self._watch) if experience else None

        began = time.perf_counter()
        state = before.last.state if before.last else None
        if self.setup.round_steps:
            problem = replace(problem, rounds=MOST_ROUNDS)
        algorithm = reveal(self.config.algorithm, "algorithm")
        records = self._within_budget(algorithm.run(problem, sampler, state), sampler)
        for number, record in enumerate(records, start=before.rounds + 1):
            last = self.setup.is_last(number, sampler.remaining)
            if last and problem.plays_episodes and not self.config.algorithm.is_extensible():
                self._spend_the_rest(sampler, record.cover)
            learned, seed = time.perf_counter(), self.seed.child(number)
            occupancy, figures = measure(self.setup, record.cover, number, evaluator, seed, last)
            now = Checkpoint(
                rounds=number,
                last=record,
                learning=sampler.usage,
                evaluation=evaluator.usage,
                seconds=time.perf_counter() - self._began,
                occupancy=occupancy or before.occupancy,
                measures=figures or before.measures,
                experience=experience.commit() if experience else None,
                start=self.setup.start,
            )
            waited = now.learning.seconds - before.learning.seconds
            steps = now.learning.env_steps - before.learning.env_steps
            row = {
                "round": number,
                **_totals(now),
                **figures,
                **(self._tally.figures() if self._tally else {}),
                **{key: value for key, value in record.metrics.items() if math.isfinite(value)},
                "steps_per_second": steps / max(learned - began, 1e-9),
                "time/collect": waited,
                "time/learn": learned - began - waited,
                "time/evaluate": time.perf_counter() - learned,
            }
            if number == min(IDLE_AFTER, self.config.algorithm.records(self.setup.problem)):
                self._notice(idle_actors(*sampler.busiest, getattr(workers, "size", 1)))
            yield now, row
            before, began = now, time.perf_counter()

    def _within_budget(self, records: Iterator[Round], sampler: Sampler) -> Iterator[Round]:
        """`records`, numbered for the experience, until the algorithm would overrun the budget."""
        open_ended, is_last = self.setup.round_steps, self.setup.is_last
        try:
            while not (open_ended and is_last(self.checkpoint.rounds, sampler.remaining)):
                if sampler.experience:
                    sampler.experience.round = self.checkpoint.rounds + 1
                if (record := next(records, None)) is None:
                    return
                yield record
        except BudgetSpent as error:
            if not self.checkpoint.last or isinstance(self.checkpoint.last.cover, StepCovers):
                raise
            ledger = sampler.experience.commit() if sampler.experience else None
            self.checkpoint = replace(self.checkpoint, learning=sampler.usage, experience=ledger)
            self.folder.save_checkpoint(self.checkpoint)
            self._notice(f"The run ends after round {self.checkpoint.rounds}: {error}.")

    def _spend_the_rest(self, sampler: Sampler, cover: Cover | StepCovers) -> None:
        """A per-step cover is sized to a bound, which it seldom reaches."""
        if not (sampler.budget and sampler.remaining):
            return
        left = f"The cover is finished with {sampler.remaining:,} steps of the budget left"
        if sampler.experience:
            self.display.note(f"{left}. It plays those for the experience.")
            seed = self.setup.problem.seed.child("rest")
            play(sampler, cover.at(None), int(sampler.remaining), seed)
        else:
            self._notice(f"{left}. With --experience=on it would play those, and keep them.")

    def _experience(self) -> Experience | None:
        """The store as the checkpoint left it. A new one begins with the probes and the pilot."""
        settings, problem, ledger = (
            self.config.experience,
            self.setup.problem,
            self.checkpoint.experience,
        )
        if settings.mode == "off" and not self.config.algorithm.reads_experience:
            return None
        experience = Experience(
            ledger or Ledger(problem.spaces, problem.horizon),
            self.folder.pieces(ledger, private=settings.mode == "off"),
            settings.max_bytes,
            Seed(self.config.seed).child("experience"),
        )
        for piece in () if ledger else self.setup.pilot_pieces:
            experience.add(piece)
        return experience

    def _notice(self, notice: str) -> None:
        if notice:
            self.findings.setdefault("notices", []).append(notice)
            self.display.note(notice)

    def _warn(self, warning: str) -> None:
        if warning and warning not in self.warnings:
            self.warnings.append(warning)
            self.display.note(f"Warning: {warning}", "yellow")

    def _watch(self, rows: Array, visits: Array) -> None:
        """Warn of what the probes and the pilot run were too short to show, once for each kind."""
        observations = self.setup.problem.spaces.observations
        if self.setup.within_bounds and (warning := outside_bounds(observations, [rows[visits]])):
            self.setup = replace(self.setup, within_bounds=False)
            self._warn(warning)
        self._warn(late_brightness(self.setup.environment, rows))
        if not self._has_glitched and (warning := glitch(observations, rows)):
            self._has_glitched = True
            self._warn(warning)

    def _look_back(self) -> None:
        if self.findings.get("uniform", {}).get("states_visited") == 1:
            self._warn(one_cell(self.setup.problem.spaces.observations))

    def _sampler(self, workers: Workers) -> Sampler:
        return Sampler(self.setup.environment, self.setup.problem.horizon, workers)

    def _assess(self, workers: Workers) -> None:
        checkpoint, evaluator = self.checkpoint, self._sampler(workers)
        assert checkpoint.last
        if (limit := evaluation_steps(self.setup)) is not None:
            evaluator.budget = max(0, limit - checkpoint.evaluation.env_steps)
        for name in ASSESSMENTS:
            finished = Finished(
                self.setup,
                checkpoint.last,
                checkpoint.occupancy,
                evaluator,
                self.seed.child(name),
                checkpoint.seconds,
                self._store,
                self._tally,
                self._results(),
            )
            findings = resolve_name(f"distcov.reports.assessments.{name}:assess")(finished)
            self.findings = _merged(self.findings, findings.summary)
            self.charts += findings.charts
            for notice in findings.notices:
                self._notice(notice)
            for warning in findings.warnings:
                self._warn(warning)
        self.checkpoint = replace(checkpoint, evaluation=checkpoint.evaluation + evaluator.usage)

    def summary(self, status: str) -> dict[str, Any]:
        config, checkpoint = self.config, self.checkpoint
        kept = checkpoint.experience if config.experience.mode == "on" else None
        return {
            "status": status,
            "run_id": self.run_id,
            "env": self.setup.environment.name,
            "algorithm": config.algorithm.name,
            **({"algorithm_reason": self.reason} if self.reason else {}),
            "planner": config.planner and config.planner.name,
            "seed": config.seed,
            "cells": self.setup.problem.cells.description,
            "rounds": checkpoint.rounds,
            **_totals(checkpoint),
            "seconds": time.perf_counter() - self._began,
            "experience": kept and kept.summary(),
            "evaluation_steps": checkpoint.evaluation.env_steps,
            **self._results(),
            **({"warnings": self.warnings} if self.warnings else {}),
        }

    def _results(self) -> dict[str, Any]:
        measures, last = self.checkpoint.measures, self.checkpoint.last
        return _merged({**measures, **(last.summary if last else {})}, self.findings)

    def _mark_progress(self) -> None:
        self.folder.write_summary(self.summary("stopped"))  # which holds if the process is killed
        self.folder.sync()

    def _close(self, tracker: Tracker, summary: dict[str, Any]) -> dict[str, Any]:
        folder = self.folder
        folder.write_summary(summary)
        cover = None
        if self.checkpoint.rounds:
            write_report([folder.path], folder.path / REPORT)
            cover = folder.path / "cover"
        note = tracker.finish(summary, self.charts, cover, stored_at=folder.name)
        self.display.finish(summary, folder.name, [note] if note else [])
        return summary

    def _abandon(self, tracker: Tracker, error: BaseException) -> None:
        """Leave the folder and W&B in order, with no new error to hide the cause."""
        stopped = isinstance(error, KeyboardInterrupt | SystemExit)
        status = {"status": "stopped"} if stopped else {"status": "failed", "error": str(error)}
        try:
            self.checkpoint = self.folder.restore()
            if stopped:  # a signal may have come between a round's cover and its checkpoint
                self.folder.compact(self.checkpoint)
            self._close(tracker, self.summary("stopped") | status)
        except (OSError, InputError):
            tracker.finish(self.summary("stopped") | status, [], None)


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Several assessments add to `uniform`."""
    uniform = old.get("uniform", {}) | new.get("uniform", {})
    return old | new | ({"uniform": uniform} if uniform else {})


def _totals(checkpoint: Checkpoint) -> dict[str, Any]:
    return {
        "episodes": checkpoint.learning.episodes,
        "env_steps": checkpoint.learning.env_steps,
        "evaluation_episodes": checkpoint.evaluation.episodes,
        "seconds": checkpoint.seconds,
        "members": checkpoint.last.cover.members if checkpoint.last else 0,
    }
