"""What a person sees in the terminal while a run goes on, and when it ends."""

import logging
import math
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.table import Column, Table
from rich.text import Text

from distcov.redaction import scrub
from distcov.reports.headlines import cost, counted, duration, number, results
from distcov.storage.folder import REPORT

# In a log file a long run gets about this many lines, and one more after each long silence.
MAX_LINES = 50
SILENCE_SECONDS = 30.0
BAR_SECONDS, LOG_SECONDS = 0.25, 5.0
"""The time between reports of a loop's progress, on a terminal and in a log file."""
STATUS_STYLES = {"finished": "bold green", "stopped": "bold yellow", "failed": "bold red"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Keep running when the reader of the output goes away, as `head` does."""
        with suppress(SystemExit):
            super().on_broken_pipe()


class Display(logging.Handler):
    """A progress bar on a terminal, and plain lines elsewhere.

    While it is open, what the package logs at INFO and above is shown as notes.
    """

    def __init__(self, quiet: bool = False, unit: str = "round") -> None:
        super().__init__(logging.INFO)
        self._console = _Console(quiet=quiet, markup=False, emoji=False, highlight=False)
        self._logger = logging.getLogger("distcov")
        self._unit = unit
        self._live = self._console.is_interactive and not quiet
        self._bar = Progress(
            SpinnerColumn("dots" if self._console.encoding.startswith("utf") else "line"),
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TextColumn("{task.fields[figures]}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("starting", total=None, figures="")
        self._total = self._done_before = 0
        self._budget: int | None = None
        self._last_line = time.monotonic()
        self._times = [(self._last_line, 0)]
        self._latest: dict[str, Any] = {}

    def __enter__(self) -> Self:
        self._level_before = self._logger.level
        if not self._console.quiet:
            self._logger.setLevel(min(self._logger.getEffectiveLevel(), logging.INFO))
            self._logger.addHandler(self)
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._logger.removeHandler(self)
        self._logger.setLevel(self._level_before)

    def emit(self, record: logging.LogRecord) -> None:
        self.note(record.getMessage(), "yellow" if record.levelno > logging.INFO else "")

    def note(self, text: str, style: str = "") -> None:
        # Not wrapped, so that a path or a command can be copied whole.
        self._console.print(self._text(text, style), soft_wrap=True)

    def start(self, total: int, done: int, budget: int | None = None, unit: str = "") -> None:
        self._budget, self._unit = budget, unit or self._unit
        self._total, self._done_before, self._times = total, done, [(time.monotonic(), done)]
        self._bar.update(self._task, total=total, completed=done, description=self._place(done))

    def round(self, row: dict[str, Any]) -> None:
        row = self._latest = self._latest | row  # cells are not counted in every round
        figures = []
        if self._budget or "cells_in_data" in row or "values_in_data" in row:
            of_budget = f" of {self._budget:,}" if self._budget else ""
            figures.append(f"{row['env_steps']:,}{of_budget} steps")
        if "cells_in_data" in row and "states_visited" not in row:
            figures.append(f"{number(row['cells_in_data'])} cells in the data")
        if "values_in_data" in row:  # where every level is new, so is every cell
            row = row | {"states_visited": None, "entropy": None}
            figures.append(f"{number(row['values_in_data'])} values met")
            figures.append(f"{counted(row['endings_in_data'], 'episode')} ended")
        if row.get("step") is not None:
            figures.append(f"step {row['step']}")
        if row.get("states_visited") is not None:
            figures.append(f"{number(row['states_visited'])} cells")
        if row.get("entropy") is not None:
            figures.append(f"entropy {row['entropy']:.2f}")
        if len(figures) < 2 and row.get("episodes"):
            figures.append(f"{number(row['episodes'])} episodes")
        if self._budget and row["round"] > self._total:  # short episodes have left steps over
            self._total = max(row["round"], row["round"] * self._budget // max(row["env_steps"], 1))
            self._bar.update(self._task, total=self._total)
        self.advance(row["round"], figures)

    def advance(self, done: int, figures: list[str]) -> None:
        now = time.monotonic()
        self._times.append((now, done))
        # The pace is that of the later half of the rounds, since the first pay for start-up.
        # A sweep's runs end in bunches, so there it is that of all.
        is_starting = self._unit == "round" and done == 1
        if done < self._total and not is_starting:
            then, before = self._times[(len(self._times) - 1) // 2 if self._unit == "round" else 0]
            pace = (now - then) / max(done - before, 1)
            figures = [*figures, f"{duration(pace * (self._total - done))} left"]
        place, text = self._place(done), ", ".join(figures)
        if self._live:
            self._bar.update(self._task, completed=done, description=place, figures=text)
        elif (
            done in (self._done_before + 1, self._total)
            or done % (self._total // MAX_LINES + 1) == 0
            or self._unit == "update"  # which come in a few large stages
            or now - self._last_line > SILENCE_SECONDS
        ):
            self._last_line = now
            self.note(f"{place}: {text}")

    def work(self, unit: str, done: int, total: int) -> None:
        """A `progress.Listener`. In a log file, a loop gets a line every few seconds."""
        interval = BAR_SECONDS if self._live else LOG_SECONDS
        if not done:
            self.start(total, 0, unit=unit)
            self._bar.update(self._task, figures="")
        elif done == total or time.monotonic() - self._times[-1][0] > interval:
            self._unit, self._total, self._last_line = unit, total, -math.inf
            self.advance(done, ["done"] if done == total else [])

    def stop(self) -> None:
        """Remove the progress bar."""
        self._bar.live.stop()

    def finish(self, summary: dict[str, Any], folder: Path | str, notes: list[str]) -> None:
        self.stop()
        status = summary.get("status", "finished")
        took = duration(summary.get("seconds", 0))
        self.note(f"{status.capitalize()} after {took}.", STATUS_STYLES.get(status, ""))
        if found := results(summary):
            columns = 3 if any(headline.uniform for headline in found) else 2
            rows = [list(headline[:columns]) for headline in found]
            self.table(["", "cover", "uniform play"][:columns], rows)
        if advice := summary.get("advice"):
            self.note(advice)
        self.note(cost(summary))
        page = Path(folder, REPORT)
        self.note(f"Saved in {folder}" + (f". Report: {page}" if page.is_file() else ""))
        for text in notes:
            self.note(text)

    def table(self, columns: list[str], rows: list[list[str]]) -> None:
        """Print rows of figures, each led by its label."""
        headers = [
            Column(self._text(name), justify="right" if i else "left", overflow="fold")
            for i, name in enumerate(columns)
        ]
        table = Table(*headers, box=None, padding=(0, 0, 0, 2))
        for row in rows:
            table.add_row(*map(self._text, row))
        self._console.print(table)

    def _place(self, done: int) -> str:
        return f"{self._unit} {done}/{self._total}"

    def _text(self, text: str, style: str = "") -> Text:
        """`text` without secrets and control characters, in the terminal's encoding."""
        text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "", scrub(text))
        encoding = self._console.encoding
        return Text(text.encode(encoding, "replace").decode(encoding), style)
