"""What `solve` shows of its work: on the terminal, in W&B, in `metrics.jsonl` and in a report."""

import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from distcov.config.schema import WandbSettings
from distcov.downstream.success import Outcomes
from distcov.files import write_atomically
from distcov.planners.td3 import Stage
from distcov.reports.goals import goal_charts
from distcov.reports.headlines import number
from distcov.reports.solution import solution_page
from distcov.reports.terminal import Display
from distcov.storage.folder import REPORT, RunFolder
from distcov.tracking.tracker import Tracker


@dataclass
class LearningLog:
    out: RunFolder
    display: Display
    wandb: WandbSettings
    settings: dict[str, Any]
    rows: list[dict[str, float]] = field(default_factory=list)

    def stage(self, stage: Stage, returns: dict[str, float]) -> None:
        if not self.rows:
            self.display.start(stage.total, 0, unit="update")
        row = {"updates": stage.updates, **stage.metrics, **returns}
        self.rows.append(row)
        self.out.append_metrics(row)
        self._tracker.log(row)
        shown = {"value": row["estimated_value"], "return": row.get("mean_return")}
        shown["success"] = row.get("success_rate")
        figures = [f"{name} {number(value)}" for name, value in shown.items() if value is not None]
        self.display.advance(stage.updates, figures)

    def finish(self, summary: dict[str, Any], outcomes: Outcomes | None = None) -> None:
        charts = goal_charts("Goals reached and missed", outcomes) if outcomes else []
        warnings = summary.get("warnings", [])
        page = replace(solution_page(summary, self.rows, charts), warnings=warnings).html()
        write_atomically(self.out.path / REPORT, page.encode(errors="replace"))
        if "mean_return" in summary:
            mean, error = (number(summary[key]) for key in ("mean_return", "return_standard_error"))
            self.display.note(f"Mean return {mean} ± {error}", "bold green")
            if ended := summary["ended_share"]:
                self.display.note(f"{ended:.1%} of the episodes reach a terminal state.")
        if outcomes:
            share = summary["success_rate"]
            self.display.note(f"{share:.1%} of the episodes end at their goal, by {outcomes.rule}.")
        for warning in warnings:
            self.display.note(f"Warning: {warning}", "yellow")
        self.display.note(f"Saved in {self.out.name}")
        if note := self._tracker.finish(summary, charts, None):
            self.display.note(note)

    def __enter__(self) -> "LearningLog":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error and self.rows:
            status = "failed" if isinstance(error, Exception) else "stopped"
            self._tracker.finish({"status": status, "error": str(error)}, [], None)

    @cached_property
    def _tracker(self) -> Tracker:
        """Started late, so that bad input leaves nothing in the folder."""
        return Tracker(self.wandb, self.out.path, uuid.uuid4().hex[:12], self.settings, "updates")
