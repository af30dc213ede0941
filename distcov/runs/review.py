"""What a run finds out about itself: warnings while it plays, and assessments at its end."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from distcov.arrays import Array
from distcov.charts import Chart
from distcov.data import Experience
from distcov.reports.assessments import Finished
from distcov.reports.evaluation import evaluation_steps
from distcov.reports.tally import Tally
from distcov.reports.terminal import Display
from distcov.sampling.sampler import Sampler
from distcov.sampling.workers import Workers
from distcov.seeds import Seed
from distcov.setup.cautions import glitch, one_cell, outside_bounds
from distcov.setup.dark_images import late_brightness
from distcov.setup.resolve import Setup
from distcov.storage.folder import Checkpoint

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


def evaluation_seed(setup: Setup) -> Seed:
    return Seed(setup.config.seed).child("evaluation")


class RunReview:
    """Shows each notice and warning when it arises, and keeps them for the summary."""

    def __init__(self, setup: Setup, display: Display) -> None:
        self.display = display
        self.charts: list[Chart] = []
        self.warnings: list[str] = []
        self._findings: dict[str, Any] = {}
        self._within_bounds, self._has_glitched = setup.within_bounds, False

    def notice(self, notice: str) -> None:
        if notice:
            self._findings.setdefault("notices", []).append(notice)
            self.display.note(notice)

    def warn(self, warning: str) -> None:
        if warning and warning not in self.warnings:
            self.warnings.append(warning)
            self.display.note(f"Warning: {warning}", "yellow")

    def watch(self, setup: Setup, rows: Array, visits: Array) -> None:
        """Warn of what the probes and the pilot run were too short to show, once for each kind."""
        observations = setup.problem.spaces.observations
        if self._within_bounds and (warning := outside_bounds(observations, [rows[visits]])):
            self._within_bounds = False
            self.warn(warning)
        self.warn(late_brightness(setup.environment, rows))
        if not self._has_glitched and (warning := glitch(observations, rows)):
            self._has_glitched = True
            self.warn(warning)

    def assess(
        self,
        setup: Setup,
        checkpoint: Checkpoint,
        workers: Workers,
        experience: Experience | None,
        tally: Tally | None,
    ) -> Checkpoint:
        """Run every assessment. Returns `checkpoint` with the episodes that they took."""
        assert checkpoint.last
        evaluator = Sampler(setup.environment, setup.problem.horizon, workers)
        if (limit := evaluation_steps(setup)) is not None:
            evaluator.budget = max(0, limit - checkpoint.evaluation.env_steps)
        for name in ASSESSMENTS:
            finished = Finished(
                setup,
                checkpoint.last,
                checkpoint.occupancy,
                evaluator,
                evaluation_seed(setup).child(name),
                checkpoint.seconds,
                experience,
                tally,
                self.results(checkpoint),
            )
            findings = resolve_name(f"distcov.reports.assessments.{name}:assess")(finished)
            self._findings = _merged(self._findings, findings.summary)
            self.charts += findings.charts
            for notice in findings.notices:
                self.notice(notice)
            for warning in findings.warnings:
                self.warn(warning)
        if self._findings.get("uniform", {}).get("states_visited") == 1:
            self.warn(one_cell(setup.problem.spaces.observations))
        return replace(checkpoint, evaluation=checkpoint.evaluation + evaluator.usage)

    def results(self, checkpoint: Checkpoint) -> dict[str, Any]:
        """The summary's figures: the last round's, and what has been found since."""
        of_algorithm = checkpoint.last.summary if checkpoint.last else {}
        return _merged({**checkpoint.measures, **of_algorithm}, self._findings)


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """`old | new`, except that the entries under `uniform` are joined."""
    uniform = old.get("uniform", {}) | new.get("uniform", {})
    return old | new | ({"uniform": uniform} if uniform else {})
