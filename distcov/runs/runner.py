"""The central learner's outer shell: it runs an algorithm, and saves, logs and shows each round."""

import math
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from distcov.errors import InputError, RunError
from distcov.policies import Cover, StepCovers
from distcov.runs.assessments import Finished
from distcov.runs.assessments.cells import measures
from distcov.runs.charts import Chart
from distcov.runs.display import Display
from distcov.runs.folder import REPORT, Checkpoint, RunFolder
from distcov.runs.registry import ASSESSMENTS
from distcov.runs.report import write_report
from distcov.runs.setup import Setup, start_workers
from distcov.runs.tracking import Tracker
from distcov.sampling.sampler import Sampler
from distcov.sampling.workers import Workers
from distcov.seeds import Seed

MEASUREMENTS = 20
"""About how often a run measures its cover, unless `evaluation.every` says otherwise."""


@dataclass(frozen=True)
class Result:
    cover: Cover | StepCovers
    summary: dict[str, Any]
    folder: Path


class Runner:
    """Takes a run from a checkpoint to its end."""

    def __init__(
        self, setup: Setup, folder: RunFolder, checkpoint: Checkpoint, display: Display
    ) -> None:
        self.setup, self.folder, self.checkpoint, self.display = setup, folder, checkpoint, display
        self.config = setup.config
        self.total = self.config.algorithm.records(setup.problem)
        self.run_id = folder.read_summary().get("run_id") or uuid.uuid4().hex[:12]
        self.seed = Seed(self.config.seed).child("evaluation")
        self.findings: dict[str, Any] = {}
        self.charts: list[Chart] = []
        self._began = time.perf_counter() - checkpoint.seconds

    def run(self) -> Result:
        folder, config = self.folder, self.config
        folder.write_summary(self.summary("stopped"))  # true if the process is killed
        tracker = Tracker(config.wandb, folder.path, self.run_id, config.values())
        try:
            self.display.start(self.total, self.checkpoint.rounds)
            with start_workers(config, self.setup.environment) as workers:
                for checkpoint, row in self._rounds(workers):
                    folder.save(checkpoint, row)
                    self.checkpoint = checkpoint
                    folder.write_summary(self.summary("stopped"))
                    tracker.log(row)
                    self.display.round(row)
                self._assess(workers)
            folder.compact(self.checkpoint)
            folder.write_charts(self.charts)
            summary = self._close(tracker, self.summary("finished"))
        except BaseException as error:
            self._abandon(tracker, error)
            if isinstance(error, OSError):
                raise RunError(f"{error}. Finished rounds are kept in {folder.path}.") from error
            raise
        assert self.checkpoint.last
        return Result(self.checkpoint.last.cover, summary, folder.path)

    def _rounds(self, workers: Workers) -> Iterator[tuple[Checkpoint, dict[str, Any]]]:
        """Each further round's checkpoint and its row of metrics."""
        problem, evaluation, before = self.setup.problem, self.config.evaluation, self.checkpoint
        sampler = self._sampler(workers)
        sampler.usage = before.learning if before.rounds else self.setup.pilot
        evaluator = self._sampler(workers)
        evaluator.usage = before.evaluation
        every = evaluation.every or max(1, self.total // MEASUREMENTS)

        began = time.perf_counter()
        state = before.last.state if before.last else None
        records = self.config.algorithm.run(problem, sampler, state)
        for number, record in enumerate(records, start=before.rounds + 1):
            learned = time.perf_counter()
            occupancy = None
            if evaluation.episodes and (number % every == 0 or number == self.total):
                occupancy = evaluator.occupancy(
                    record.cover.at(None),
                    evaluation.episodes,
                    self.seed.child(number),
                    problem.cells,
                )
            now = Checkpoint(
                rounds=number,
                last=record,
                learning=sampler.usage,
                evaluation=evaluator.usage,
                seconds=time.perf_counter() - self._began,
                occupancy=occupancy or before.occupancy,
            )
            waited = now.learning.seconds - before.learning.seconds
            steps = now.learning.env_steps - before.learning.env_steps
            row = {
                "round": number,
                **_totals(now),
                **measures(occupancy),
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
            **measures(checkpoint.occupancy),
            **(checkpoint.last.summary if checkpoint.last else {}),
            **self.findings,
        }

    def _close(self, tracker: Tracker, summary: dict[str, Any]) -> dict[str, Any]:
        path = self.folder.path
        self.folder.write_summary(summary)
        if self.checkpoint.rounds:
            write_report([path], path / REPORT)
        note = tracker.finish(
            summary, self.charts, path / "cover" if self.checkpoint.rounds else None
        )
        self.display.finish(summary, path, [note] if note else [])
        return summary

    def _abandon(self, tracker: Tracker, error: BaseException) -> None:
        """Leave the folder and W&B in order. `error` is what the user must hear of, come what may."""
        stopped = isinstance(error, KeyboardInterrupt | SystemExit)
        summary = (
            self.summary("stopped") if stopped else self.summary("failed") | {"error": str(error)}
        )
        try:
            self.checkpoint = self.folder.restore()
            summary |= {"rounds": self.checkpoint.rounds}
            self._close(tracker, summary)
        except (OSError, InputError):
            tracker.finish(summary, [], None)


def _totals(checkpoint: Checkpoint) -> dict[str, Any]:
    return {
        "episodes": checkpoint.learning.episodes,
        "env_steps": checkpoint.learning.env_steps,
        "evaluation_episodes": checkpoint.evaluation.episodes,
        "seconds": checkpoint.seconds,
        "members": checkpoint.last.cover.members if checkpoint.last else 0,
    }
