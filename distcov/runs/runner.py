"""A run from its start to its end: what it logs and shows, its summary and its report."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distcov.errors import InputError
from distcov.policies import Cover, StepCovers
from distcov.reports.evaluation import cost_note
from distcov.reports.report import write_report
from distcov.reports.terminal import Display
from distcov.runs.review import RunReview
from distcov.runs.rounds import RoundLoop, totals
from distcov.runs.workers import start_workers
from distcov.setup.pilot_encoder import with_encoder
from distcov.setup.resolve import Setup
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
        self.reason = setup.reason or folder.read_summary().get("algorithm_reason")
        self.review = RunReview(setup, display)
        self._began = time.perf_counter() - checkpoint.seconds

    def run(self) -> Result:
        folder, config = self.folder, self.config
        for warning in self.setup.warnings:
            self.review.warn(warning)
        for note in filter(None, (self.setup.environment.horizon_note, cost_note(self.setup))):
            self.display.note(note)
        self._mark_progress()
        tracker = Tracker(config.wandb, folder.path, self.run_id, config.values())
        try:
            rounds = config.algorithm.records(self.setup.problem)
            self.display.start(rounds, self.checkpoint.rounds, config.steps)
            with tracker.stoppable(), start_workers(config, self.setup.environment) as workers:
                setup = self.setup = with_encoder(self.setup, self.checkpoint.last)
                loop = RoundLoop(setup, folder, self.checkpoint, self.review, self._began)
                for row in loop.rows(workers):
                    self.checkpoint = loop.checkpoint
                    self._mark_progress()
                    tracker.log(row)
                    self.display.round(row)
                self.checkpoint = self.review.assess(
                    setup, loop.checkpoint, workers, loop.experience, loop.tally
                )
            folder.compact(self.checkpoint)
            folder.write_charts(self.review.charts)
            summary = self._close(tracker, self.summary("finished"))
        except BaseException as error:
            self._abandon(tracker, error)
            raise
        assert self.checkpoint.last
        if config.experience.mode == "off" and config.algorithm.checkpoints_steps():
            folder.finalise(self.checkpoint)
        return Result(self.checkpoint.last.cover, summary, folder.location)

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
            **totals(checkpoint),
            "seconds": time.perf_counter() - self._began,
            "experience": kept and kept.summary(),
            "evaluation_steps": checkpoint.evaluation.env_steps,
            **self.review.results(checkpoint),
            **({"warnings": self.review.warnings} if self.review.warnings else {}),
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
        note = tracker.finish(summary, self.review.charts, cover, stored_at=folder.name)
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
