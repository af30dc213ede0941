"""Sweeps: a grid of seeds and settings, run side by side into one folder."""

import os
import uuid
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distcov.config.layers import Layer
from distcov.config.own_code import code_in, with_absolute_paths, with_saved_code
from distcov.config.schema import RunConfig
from distcov.errors import InputError, RunError, shell_word
from distcov.reports.comparison import CSV_SUFFIXES, results_table
from distcov.reports.groups import group_runs
from distcov.reports.headlines import counted, number
from distcov.reports.records import read_runs
from distcov.reports.report import write_report
from distcov.reports.terminal import Display
from distcov.runs.reopening import split_env, with_env, with_saved_paths
from distcov.runs.resuming import FREE_ON_RESUME, check_free, checked_budget
from distcov.runs.sweep.plan import PlannedRun, checked_parallel, plan_sweep
from distcov.runs.sweep.tasks import SweepJob, in_process, on_ray
from distcov.setup.choice import is_named
from distcov.setup.resolve import set_up
from distcov.storage import locations
from distcov.storage.folder import METRICS, REPORT, SUMMARY, hold, new_folder
from distcov.storage.records import SWEEP, SweepRecord, SweepRun, holds_sweep, read_sweep
from distcov.tracking.tracker import sync_line


@dataclass(frozen=True)
class SweepResult:
    folder: Path | str
    """A path, or a storage URI."""
    summaries: dict[str, dict[str, Any]]
    """Each run's summary, by the name of its folder."""


def sweep(
    source: str | Path | None = None, /, *, quiet: bool = False, **settings: Any
) -> SweepResult:
    """Run a grid of seeds and settings, as `distcov sweep` does.

    `source` is a preset's name or a sweep file. `settings` are those of `run`, and `seeds=10`,
    `grid={"epsilon": [0.1, 0.01]}`, `variants={"MaxEnt": {"algorithm": "maxent"}}` and
    `parallel=4`. If any run fails, `RunError` is raised once all the others have finished.
    """
    plan = plan_sweep(source, settings)
    locations.require_lasting(plan.out)
    tried = _set_up_arms(plan.runs, on_cluster=plan.parallel != 0)
    group = f"{Path(str(source or 'sweep')).stem[:60]}-{uuid.uuid4().hex[:8]}"
    entries = [_entry(run, tried.get(run.label), group) for run in plan.runs]
    record = SweepRecord(parallel=plan.parallel, runs=entries)
    configs = [
        _config(entry, run.config.env_factory).model_copy(
            update={"env": with_absolute_paths(run.config).env, "env_paths": entry.paths}
        )
        for entry, run in zip(record.runs, plan.runs, strict=True)
    ]
    with locations.writing(plan.out or new_folder("sweep"), [SWEEP]) as place, hold(place):
        if holds_sweep(place.path):
            raise InputError(
                f"{place.name} already holds a sweep. "
                f"Choose another --out, or go on with it: distcov resume {shell_word(place.name)}"
            )
        tables = (Path(REPORT).stem + suffix for suffix in CSV_SUFFIXES)
        for name in (METRICS, SUMMARY, REPORT, *tables, *(run.name for run in plan.runs)):
            if (place.path / name).exists():
                raise InputError(f"{place.name} already holds {name}. Choose another --out.")
        record.save(place.path)
        try:
            return _run_missing(place, record, configs, record.parallel, quiet)
        except InputError:
            if not any((place.path / run.name).exists() for run in plan.runs):
                (place.path / SWEEP).unlink()  # so that the corrected command can use the folder
            raise


def resume_sweep(folder: str | Path, /, *, quiet: bool = False, **settings: Any) -> SweepResult:
    """Run what a sweep still lacks. Each unfinished run goes on from its last finished round."""
    env, settings = split_env(settings)
    check_free(settings, (*FREE_ON_RESUME, "steps", "parallel"))
    with locations.writing(folder, [SWEEP]) as place, hold(place):
        record = read_sweep(place.path)
        parallel = checked_parallel(settings.pop("parallel", record.parallel))
        configs = []
        for entry in record.runs:
            config = _config(entry, env, settings)
            config, _ = with_saved_code(config, entry.code, place.path, named_again=env is not None)
            configs.append(with_saved_paths(config, entry.paths, place.path))
        if "steps" in settings:
            configs = _rebudget(record, configs, place.name, "rounds" in settings)
            record.save(place.path)
        elif "rounds" in settings:
            _extend(record, configs)
            record.save(place.path)
        return _run_missing(place, record, configs, parallel, quiet)


def _set_up_arms(runs: list[PlannedRun], on_cluster: bool) -> dict[str, RunConfig]:
    """Refuse now what a run would refuse later, and return the resolved config of each arm.

    Neither depends on the seed, so only the first seed is tried.
    """
    resolved = {}
    for run in runs:
        if run.config.seed == runs[0].config.seed:
            config = run.config
            if on_cluster and (config.address or os.environ.get("RAY_ADDRESS")):
                config = config.model_copy(update={"device": "cpu"})  # other nodes may have GPUs
            try:
                resolved[run.label] = set_up(config).config
            except InputError as error:
                raise InputError(f"{run.label}: {error}" if run.label else str(error)) from None
            except Exception:
                continue  # the run fails by itself, and the others are still worth having
    return resolved


def _entry(run: PlannedRun, tried: RunConfig | None, group: str) -> SweepRun:
    paths = (tried or run.config).env_paths
    config = with_absolute_paths(run.config)
    values = config.values()
    if config.steps:
        values["evaluation"] = config.evaluation.settled().model_dump(mode="json")
    values["actors"] = values["actors"] or 0  # whole runs keep CPUs busier than their actors do
    for key in ("algorithm", "planner"):
        section = getattr(config, key)
        if section and (config.steps or not is_named(section)):  # the run sizes or chooses the rest
            name = {"name": values[key]["name"]} if is_named(section) else {}
            values[key] = section.model_dump(mode="json", exclude_unset=True) | name
    if tried and not is_named(config.algorithm):  # so that all the seeds have the same
        values["algorithm"] |= {"name": tried.algorithm.name}
        if "continuous" in type(tried.algorithm).model_fields:
            values["algorithm"].setdefault("continuous", True)
    wandb = values["wandb"]
    wandb["group"] = wandb["group"] or os.environ.get("WANDB_RUN_GROUP") or group
    wandb["name"] = f"{wandb['name']}-{run.name}" if wandb["name"] else run.name
    return SweepRun(
        name=run.name, label=run.label, config=values, code=code_in(config), paths=paths
    )


def _config(entry: SweepRun, env: Any, settings: dict[str, Any] | None = None) -> RunConfig:
    return with_env([Layer(entry.config), Layer(settings or {})], env)


def _extend(record: SweepRecord, configs: list[RunConfig]) -> None:
    for entry, config in zip(record.runs, configs, strict=True):
        algorithm = config.algorithm.with_planner(config.planner.name if config.planner else None)
        before, after = (
            algorithm.schedule(rounds, config.epsilon)[0]
            for rounds in (entry.config.get("rounds"), config.rounds)
        )
        if after < before:
            raise InputError(f"{entry.name} has {before} rounds, and --rounds can only raise that")
        if after > before:
            algorithm.check_extension()
            entry.config["rounds"], entry.extended = after, True


def _rebudget(
    record: SweepRecord, configs: list[RunConfig], folder: str, with_rounds: bool
) -> list[RunConfig]:
    """Give each run the new budget. It works out its own rounds, unless those are given too."""
    runs = {Path(run.folder).name: run for run in read_runs([folder])}
    for entry, config in zip(record.runs, configs, strict=True):
        before, taken = entry.config.get("steps"), runs[entry.name].summary.get("env_steps", 0)
        if config.steps == before:
            continue
        if checked_budget(entry.name, config.steps, before, taken) > (before or 0):
            config.algorithm.with_planner(getattr(config.planner, "name", None)).check_extension()
        entry.config |= {"steps": config.steps, "rounds": config.rounds if with_rounds else None}
        entry.extended = True
    pairs = zip(record.runs, configs, strict=True)
    return [config.model_copy(update={"rounds": entry.config["rounds"]}) for entry, config in pairs]


def _run_missing(
    place: locations.Place,
    record: SweepRecord,
    configs: list[RunConfig],
    parallel: int | None,
    quiet: bool,
) -> SweepResult:
    place.sync()
    remote = locations.is_remote(place.name)
    root = place.name if remote else str(place.path.absolute())
    entries = {entry.name: entry for entry in record.runs}
    jobs = [SweepJob(root, name, config) for name, config in zip(entries, configs, strict=True)]
    jobs = [job for job in jobs if entries[job.name].extended or not job.is_finished()]
    done = len(entries) - len(jobs)

    with Display(quiet, unit="run") as display:
        display.note(f"A sweep of {counted(len(entries), 'run')}, {len(jobs)} to do: {place.name}")
        display.start(len(entries), done)
        on_cluster = jobs and parallel != 0
        outcomes = on_ray(jobs, parallel, display.note) if on_cluster else in_process(jobs)
        try:
            with closing(outcomes):
                for job, error in outcomes:
                    entry = entries[job.name]
                    if error or entry.error or entry.extended:
                        entry.error, entry.extended = error, entry.extended and bool(error)
                        record.save(place.path)
                        place.sync()
                    if error:
                        display.note(f"{job.name} failed: {error}", "red")
                    done += 1
                    display.advance(done, [f"{job.name} {'failed' if error else 'finished'}"])
        except KeyboardInterrupt:
            display.note("Stopped. `distcov resume` on that folder runs what is missing.", "yellow")
            raise

        runs = read_runs([place.name])
        write_report([place.name], place.path / REPORT)
        for run in runs:  # one may have been killed between its summary and its report
            if not remote and run.status == "finished" and not Path(run.folder, REPORT).exists():
                write_report([run.folder], Path(run.folder, REPORT))
        display.stop()
        if groups := group_runs(runs):
            table = results_table(groups, brief=True)
            display.table(table.columns, [list(map(number, row)) for row in table.rows])
        display.note(f"Report: {locations.child(place.name, REPORT)}")
        if not remote and (line := sync_line(place.path)):
            display.note(line)

    if failed := [entries[job.name] for job in jobs if entries[job.name].error]:
        raise RunError(
            f"{len(failed)} of {counted(len(entries), 'run')} failed; `distcov resume` tries them "
            f"again. {failed[0].name}: {failed[0].error}"
        )
    summaries = {name: run.summary for name, run in zip(entries, runs, strict=True)}
    return SweepResult(place.name if remote else place.path, summaries)
