"""The central learner's outer shell: it runs an algorithm, and saves, logs and shows each round."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from distcov.charts import Chart
from distcov.config.resolve import Setup
from distcov.errors import InputError
from distcov.policies import Cover, StepCovers
from distcov.redaction import redact
from distcov.reports.assessments import Finished
from distcov.reports.evaluation import measure
from distcov.reports.report import write_report
from distcov.reports.terminal import Display
from distcov.runs.workers import start_workers
from distcov.sampling.sampler import Sampler
from distcov.sampling.workers import Workers
from distcov.seeds import Seed
from distcov.storage.folder import REPORT, Checkpoint, RunFolder
from distcov.tracking.tracker import Tracker, choose_run_id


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
        self._began = time.perf_counter() - checkpoint.seconds

    def run(self) -> Result:
        folder, config = self.folder, self.config
        self._mark_progress()
        tracker = Tracker(config.wandb, folder.path, self.run_id, config.values())
        try:
            self.display.start(config.algorithm.records(self.setup.problem), self.checkpoint.rounds)
            with tracker.stoppable(), start_workers(config, self.setup.environment) as workers:
                for checkpoint, row in self._rounds(workers):
                    folder.save(checkpoint, row)
                    self.checkpoint = checkpoint
                    self._mark_progress()
                    tracker.log(row)
                    self.display.round(row)
                self._assess(workers)
            folder.compact(self.checkpoint)
            folder.write_charts(self.charts)
            summary = self._close(tracker, self.summary("finished"))
        except BaseException as error:
            self._abandon(tracker, error)
            raise
        assert self.checkpoint.last
        return Result(self.checkpoint.last.cover, summary, folder.location)

    def _rounds(self, workers: Workers) -> Iterator[tuple[Checkpoint, dict[str, Any]]]:
        """Each further round's checkpoint and its row of metrics."""
        problem, before = self.setup.problem, self.checkpoint
        sampler, evaluator = self._sampler(workers), self._sampler(workers)
        sampler.usage = before.learning if before.rounds else self.setup.pilot
        evaluator.usage = before.evaluation

        began = time.perf_counter()
        state = before.last.state if before.last else None
        records = self.config.algorithm.run(problem, sampler, state)
        for number, record in enumerate(records, start=before.rounds + 1):
            learned = time.perf_counter()
            seed = self.seed.child(number)
            occupancy, figures = measure(self.setup, record.cover, number, evaluator, seed)
            now = Checkpoint(
                rounds=number,
                last=record,
                learning=sampler.usage,
                evaluation=evaluator.usage,
                seconds=time.perf_counter() - self._began,
                occupancy=occupancy or before.occupancy,
                measures=figures or before.measures,
            )
            waited = now.learning.seconds - before.learning.seconds
            steps = now.learning.env_steps - before.learning.env_steps
            row = {
                "round": number,
                **_totals(now),
                **figures,
                **{key: value for key, value in record.metrics.items() if math.isfinite(value)},
                "steps_per_second": steps / max(learned - began, 1e-9),
                "time/collect": waited,
                "time/learn": learned - began - waited,
                "time/evaluate": time.perf_counter() - learned,
            }
            yield now, row
            before, began = now, time.perf_counter()

    def _sampler(self, workers: Workers) -> Sampler:
        return Sampler(self.setup.environment, self.setup.problem.horizon, workers)

    def _assess(self, workers: Workers) -> None:
        checkpoint, evaluator = self.checkpoint, self._sampler(workers)
        assert checkpoint.last
        for name in ASSESSMENTS:
            seed = self.seed.child(name.partition(":")[0].rpartition(".")[2])
            finished = Finished(self.setup, checkpoint.last, checkpoint.occupancy, evaluator, seed)
            findings = resolve_name(name)(finished)
            self.findings |= findings.summary
            self.charts += findings.charts
            for notice in findings.notices:
                self.findings.setdefault("notices", []).append(notice)
                self.display.note(notice)
        self.checkpoint = replace(checkpoint, evaluation=checkpoint.evaluation + evaluator.usage)

    def summary(self, status: str) -> dict[str, Any]:
        config, checkpoint = self.config, self.checkpoint
        return {
            "status": status,
            "run_id": self.run_id,
            "env": self.setup.environment.name,
            "algorithm": config.algorithm.name,
            "planner": config.planner and config.planner.name,
            "seed": config.seed,
            "cells": self.setup.problem.cells.description,
            "rounds": checkpoint.rounds,
            **_totals(checkpoint),
            "seconds": time.perf_counter() - self._began,
            **checkpoint.measures,
            **(checkpoint.last.summary if checkpoint.last else {}),
            **self.findings,
        }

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
        failure = redact({"status": "failed", "error": str(error)}, self.config.values())
        status = {"status": "stopped"} if stopped else failure
        try:
            self.checkpoint = self.folder.restore()
            self._close(tracker, self.summary("stopped") | status)
        except (OSError, InputError):
            tracker.finish(self.summary("stopped") | status, [], None)


def _totals(checkpoint: Checkpoint) -> dict[str, Any]:
    return {
        "episodes": checkpoint.learning.episodes,
        "env_steps": checkpoint.learning.env_steps,
        "evaluation_episodes": checkpoint.evaluation.episodes,
        "seconds": checkpoint.seconds,
        "members": checkpoint.last.cover.members if checkpoint.last else 0,
    }


ASSESSMENTS = (
    "distcov.reports.assessments.cells:assess",
    "distcov.reports.assessments.certificate:assess",
    "distcov.reports.assessments.hidden_states:assess",
    "distcov.reports.assessments.weights:assess",
    "distcov.reports.assessments.returns:assess",
)
"""What looks at a finished cover, in the order of the report. See `distcov.reports.assessments`."""
