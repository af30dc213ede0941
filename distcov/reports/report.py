"""The report: one HTML page for a run, or one that compares several."""

from collections.abc import Sequence
from pathlib import Path

from distcov.charts import Chart, Gallery, Map, Series, Table, on_one_scale
from distcov.errors import InputError
from distcov.files import write_atomically
from distcov.reports.comparison import comparison_page, csv_files, metric_chart
from distcov.reports.headlines import CAPTIONS, Headline, as_text, cost, counted, duration, results
from distcov.reports.overwriting import require_replaceable
from distcov.reports.page import Page, Section
from distcov.reports.records import RunRecord, read_runs
from distcov.storage.folder import CONFIG, REPORT
from distcov.storage.locations import Location, is_remote, lasting_path

TIMES = {"time/collect": "collecting", "time/learn": "learning", "time/evaluate": "evaluating"}
IN_DATA = {"cells_in_data", "values_in_data"}
MAX_CURVES = 8  # each takes time to draw, and all are in metrics.jsonl and W&B


def report(*folders: str | Path, out: str | Path | None = None) -> list[Path]:
    """Write the page for a run, or compare several, as `distcov report` does.

    A folder is a run, a sweep, or holds any of those. The page goes to `out`, else into the only
    folder, else into the current one. Returns the files written: the page, then any CSV files.
    It replaces an earlier report's files, and refuses to replace any others.
    """
    if not folders:
        raise InputError("give at least one folder to report on")
    if out and is_remote(out):
        raise InputError(f"out is {out}, but a report is written to a path on this machine")
    beside = folders[0] if len(folders) == 1 and not is_remote(folders[0]) else "."
    page = lasting_path(out or beside)
    if page.is_dir() or not page.suffix or not out:
        page /= REPORT
    elif page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"out is {out}, but should be a folder or a file that ends in .html")
    try:
        return write_report(folders, page, is_own=False)
    except OSError as error:
        raise InputError(f"cannot write the report to {page}: {error.strerror}") from None


def write_report(folders: Sequence[Location], out: Path, is_own: bool = True) -> list[Path]:
    """Write the page and its CSV files. Unless `is_own`, first check what they would replace."""
    runs = read_runs(folders)
    tables = {}
    if [run.folder for run in runs] == [str(folders[0])]:
        page = _run_page(runs[0])
    else:
        page = comparison_page(runs)
        tables = {out.with_name(out.stem + end): text for end, text in csv_files(runs).items()}
    if not is_own:
        subject = Path(folders[0]).expanduser() if len(folders) == 1 else None
        require_replaceable(out, tables, subject)
    files = {out: page.html(), **tables}
    out.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        write_atomically(path, text.encode(errors="replace"))
    return list(files)


def _run_page(run: RunRecord) -> Page:
    summary = (run.rows[-1] if run.rows else {}) | run.summary
    settings = Table(
        title=CONFIG,
        caption="Give that file to distcov run to repeat the run.",
        columns=["Setting", "Value"],
        rows=[[key, as_text(value)] for key, value in run.config.items()],
    )
    named = [key for key in ("algorithm", "planner", "seed") if summary.get(key) is not None]
    facts = [f"{key} {summary[key]}" for key in named]
    headlines = results(summary)
    if "seconds" in summary:
        headlines.append(Headline("Time", duration(summary["seconds"])))
    warnings = []
    if run.status != "finished":
        warning = f"This run is {run.status}, after {counted(len(run.rows), 'round')}."
        warnings.append(f"{warning} {summary.get('error') or ''}")
    if (fraction := run.figures.get("experience.fraction", 1)) < 1:
        warnings.append(f"The experience holds only {fraction:.1%} of the episodes.")
    warnings += summary.get("warnings") or []
    lead = [summary.get("advice"), cost(summary)]
    if reason := summary.get("algorithm_reason"):
        lead.append(f"The algorithm was chosen since {reason}.")
    pictures: list[Chart] = [chart for chart in run.charts if isinstance(chart, Map | Gallery)]
    others: list[Chart] = [chart for chart in run.charts if not isinstance(chart, Map | Gallery)]
    return Page(
        title=f"Policy cover of {summary.get('env') or run.config.get('env.id', 'an environment')}",
        facts=[*facts, counted(len(run.rows), "round"), summary.get("cells") or ""],
        headlines=headlines,
        lead=" ".join(filter(None, lead)),
        warnings=warnings,
        sections=[
            Section("The cover", on_one_scale(others)),
            Section("Where it goes", pictures),
            Section("Round by round", _curves(run)),
            Section("Settings", [settings], folded=True),
        ],
    )


def _curves(run: RunRecord) -> list[Chart]:
    charts: list[Chart] = []
    along = "env_steps" if run.config.get("steps") or IN_DATA & {*run.measured} else None
    for key in [*run.measured[:MAX_CURVES], "planner/return"]:
        x, y = run.curve(key, along or "round")
        if not x:
            continue
        series = [Series(label="cover", x=x, y=y)]
        if (baseline := run.figures.get(f"uniform.{key}")) is not None:
            ends = [min(x[0], x[-1] - 1), x[-1]]
            series.append(Series(label="uniform play", x=ends, y=[baseline] * 2, style="dashed"))
        charts.append(metric_chart(key, series, CAPTIONS.get(key, ""), along))
    times = [(label, *run.curve(key)) for key, label in TIMES.items()]
    if series := [Series(label=label, x=x, y=y) for label, x, y in times if x]:
        charts.append(metric_chart("seconds", series, "Where each round's time went."))
    return charts
