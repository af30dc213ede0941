"""What `solve` shows of its work: on the terminal, in W&B, in `metrics.jsonl` and in a report."""

import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from distcov.algorithms.goals.success import Outcomes, goal_charts
from distcov.config.schema import WandbSettings
from distcov.files import write_atomically
from distcov.planners.stages import LearningStage
from distcov.reports.headlines import counted, number, with_error
from distcov.reports.solution import solution_page
from distcov.reports.terminal import Display
from distcov.runs.solve.folder import NO_METHOD, SolveFolder
from distcov.storage.folder import METRICS, REPORT
from distcov.tracking.tracker import Tracker


def _mean(figures: Mapping[str, float], episodes: int, before: str, after: str = "") -> str:
    """A mean return with the size of its sample, and its standard error if that has several."""
    mean, error = figures["mean_return"], figures["return_standard_error"]
    shown = number(mean) + " ± 0" * (episodes > 1)
    if error > 1e-6 * abs(mean):
        shown = with_error(mean, error)
    return f"{before} {shown}{after} in {counted(episodes, 'episode')}"


def _beside(summary: dict[str, Any]) -> str:
    uniform, best = summary.get("uniform"), summary.get("best_data_return")
    if uniform is None:
        text = "No steps were left to measure uniform play."
        return text if best is None else f"{text} The best episode in the data gets {number(best)}."
    text = _mean(uniform, uniform["return_episodes"], "Uniform play gets")
    if best is None:
        return f"{text}. The data has no whole episode to compare with."
    return f"{text}, and the best episode in the data {number(best)}."


@dataclass
class LearningLog:
    out: SolveFolder
    display: Display
    wandb: WandbSettings
    settings: dict[str, Any]
    rows: list[dict[str, float]] = field(default_factory=list)
    _total: int = field(default=0, init=False)

    def stage(self, stage: LearningStage, returns: dict[str, float], episodes: int = 0) -> None:
        """`returns` are the figures of so many `episodes` of its policy."""
        if stage.total != self._total:  # a learner that starts again has more to do
            self._total, done = stage.total, int(self.rows[-1]["updates"]) if self.rows else 0
            self.display.start(stage.total, done, unit="update")
        row = {"updates": stage.updates, **stage.metrics, **returns}
        self.rows.append(row)
        self.out.files.append_metrics(row)
        self._tracker.log(row)
        figures = [f"value {number(row['estimated_value'])}"]
        if "mean_return" in row:
            success = f" and success {row['success_rate']:.0%}" if "success_rate" in row else ""
            figures.append(_mean(row, episodes, "return", success))
        self.display.advance(stage.updates, figures)

    def recall(self) -> None:
        """Take up the curves of a command that was stopped after it had finished learning."""
        self.display.note("The policy was learned before.")
        if (path := self.out.path / METRICS).exists():
            self.rows = list(map(json.loads, path.read_bytes().splitlines()))
        for row in self.rows:
            self._tracker.log(row)

    def finish(self, summary: dict[str, Any], outcomes: Outcomes | None = None) -> None:
        charts = goal_charts("Goals reached and missed", outcomes) if outcomes else []
        warnings = summary.get("warnings", [])
        page = replace(solution_page(summary, self.rows, charts), warnings=warnings).html()
        write_atomically(self.out.path / REPORT, page.encode(errors="replace"))
        self.out.finish(summary)
        if "mean_return" in summary:
            text = _mean(summary, summary["return_episodes"], "Mean return")
            self.display.note(text, "bold green")
            if summary["method"] != NO_METHOD:
                self.display.note(_beside(summary))
            if ended := summary["ended_share"]:
                self.display.note(f"{ended:.1%} of the episodes reach a terminal state.")
        if outcomes:
            share = summary["success_rate"]
            self.display.note(f"{share:.1%} of the episodes end at their goal, by {outcomes.rule}.")
        for warning in warnings if summary["method"] != NO_METHOD else ():  # it has just been said
            self.display.note(f"Warning: {warning}", "yellow")
        self.display.note(f"Saved in {self.out.files.name}")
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
