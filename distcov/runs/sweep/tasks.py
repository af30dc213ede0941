"""Running a sweep's runs side by side, each as one Ray task."""

import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from distcov.config.schema import RunConfig
from distcov.environ import restored
from distcov.envs import Portable
from distcov.errors import InputError, RunError
from distcov.redaction import scrub
from distcov.reports.headlines import dotted
from distcov.runs.resuming import FREE_ON_RESUME, resume_run
from distcov.runs.run import run_config
from distcov.sampling.ray.cluster import ray_cluster
from distcov.storage import locations
from distcov.storage.folder import CONFIG, SUMMARY
from distcov.storage.records import holds_sweep
from distcov.tracking.stopping import StoppedFromWandb
from distcov.tracking.tracker import AGENT_VARIABLES
from distcov.variables import variables_in

ATTEMPTS = 3
"""How often a run is started if its process dies. Each attempt resumes from the last round."""
STOP_SECONDS = 35.0
"""How long an interrupted run gets to save, and to close a W&B run whose server may be slow."""

JobResults = Generator[tuple["SweepJob", str | None], None, None]
"""Each job as it ends, with its error if it failed."""


@dataclass(frozen=True)
class SweepJob:
    """One run of a sweep."""

    sweep: str
    """The sweep's folder: an absolute path, or a storage URI."""
    name: str
    config: RunConfig

    @property
    def folder(self) -> str:
        return locations.child(self.sweep, self.name)

    def is_finished(self) -> bool:
        with suppress(ValueError):
            return bool(json.loads(self._read(SUMMARY)).get("status") == "finished")
        return False

    def _read(self, file: str) -> bytes:
        with suppress(InputError, OSError), locations.reading(self.folder, [file]) as folder:
            return (folder / file).read_bytes()
        return b""

    def run(self) -> str | None:
        """Start the run or go on with it. Returns the error, if it failed."""
        config = self.config
        try:
            if not locations.is_remote(self.sweep) and not holds_sweep(Path(self.sweep)):
                raise RunError(f"its node cannot see {self.sweep}. Use a shared path or a URI.")
            if self._read(CONFIG):
                values, free = config.values() | dotted(config.values()), (*FREE_ON_RESUME, "steps")
                given = {key: values[key] for key in free if values.get(key) is not None}
                given["experience.max_gb"] = config.experience.max_gb
                # The sweep has checked the files, and may hold arguments that were not saved.
                env = dict(config.env) | {"id": config.env_factory or config.env.id}
                del env["images"]  # the run's pilot may have settled that
                resume_run(self.folder, quiet=True, env=env, **given)
            else:
                run_config(config.model_copy(update={"out": self.folder}), quiet=True)
        except StoppedFromWandb:
            return "it was stopped from W&B"
        except (Exception, SystemExit) as error:
            known = isinstance(error, InputError | RunError)
            message = str(error) if known else f"{type(error).__name__}: {error}"
            return scrub(message)
        return None


def in_process(jobs: Sequence[SweepJob]) -> JobResults:
    for job in jobs:
        with _run_variables({}):
            error = job.run()
        yield job, error


def on_ray(
    jobs: Sequence[SweepJob], parallel: int | None, announce: Callable[[str], None]
) -> JobResults:
    """Run each job as a Ray task, at most `parallel` at a time.

    A run without actors reserves one CPU. A run with actors reserves none, and its actors reserve
    their own. So no task holds a CPU while it waits for another, which rules out a deadlock.
    A run on a GPU also reserves that.
    """
    with ray_cluster(jobs[0].config.address):
        import ray

        most = min(parallel or len(jobs), _max_submitted(jobs))
        announce(f"Running {min(most, _cluster_total('CPU') or 1)} at a time.")
        remote = partial(ray.remote, max_retries=ATTEMPTS - 1, scheduling_strategy="SPREAD")
        # A process keeps the first GPU that it has used, so each such run gets a new one.
        on_cpu, on_gpu = remote()(_call), remote(num_gpus=1, max_calls=1)(_call)
        waiting = list(reversed(jobs))
        running: dict[Any, SweepJob] = {}
        try:
            while waiting or running:
                while waiting and len(running) < most:
                    job = waiting.pop()
                    task = on_cpu if job.config.device == "cpu" else on_gpu
                    sized = task.options(num_cpus=0 if job.config.actors else 1)
                    running[sized.remote(_packed(job))] = job
                for reference in ray.wait(list(running))[0]:
                    try:
                        error = ray.get(reference)
                    except ray.exceptions.RayTaskError as failure:
                        error = scrub(repr(failure.cause))
                    except ray.exceptions.RayError as failure:
                        error = f"its process died {ATTEMPTS} times ({type(failure).__name__})"
                    yield running.pop(reference), error
        finally:
            _interrupt(list(running))


def _max_submitted(jobs: Sequence[SweepJob]) -> int:
    """How many runs to hand to Ray at once. It queues runs without actors by itself."""
    from distcov.sampling.ray.capacity import can_grow, pool_size

    room, on_cpu = len(jobs), sum(job.config.device == "cpu" for job in jobs)
    if on_cpu < len(jobs) and not can_grow():
        if not _cluster_total("GPU"):
            raise InputError("the runs' device is a GPU, but Ray has none. Try --device=cpu.")
        room = min(room, on_cpu + _cluster_total("GPU"))
    for actors, cpus in {(job.config.actors, job.config.cpus_per_actor) for job in jobs}:
        if actors:
            pool_size(actors, cpus)  # refuses what can never fit
            room = min(room, _cluster_total("CPU") or 1, max(1, pool_size(None, cpus) // actors))
    return room


def _cluster_total(resource: str) -> int:
    import ray

    return int(ray.cluster_resources().get(resource, 0))


def _interrupt(references: list[Any]) -> None:
    """Interrupt each run, and wait while it saves and closes W&B. A second Ctrl-C ends the wait."""
    import ray

    for reference in reversed(references):  # the queued ones first, or they would start
        ray.cancel(reference, recursive=False)
    if references:
        with suppress(KeyboardInterrupt):
            ray.wait(references, num_returns=len(references), timeout=STOP_SECONDS)


def _call(packed: Portable) -> Any:
    return packed()


def _packed(job: SweepJob) -> Portable:
    """The job with what it needs from this process: the user's code, Gymnasium ids and keys."""
    if job.config.device != "cpu":  # the task sees only the GPU that Ray chose for it
        job = replace(job, config=job.config.model_copy(update={"device": "cuda"}))
    spec = gymnasium.registry.get(job.config.env.id)
    variables = _wandb_variables() | locations.store_variables(job.sweep)
    variables |= variables_in(job.config.values())
    return Portable(partial(_on_worker, job, spec, Path.cwd(), variables))


def _wandb_variables() -> dict[str, str]:
    """The caller's W&B key and settings, which a cluster's nodes do not have."""
    own = ("WANDB_SERVICE", *AGENT_VARIABLES)  # these identify a single run
    return {k: v for k, v in os.environ.items() if k.startswith("WANDB_") and k not in own}


def _on_worker(
    job: SweepJob, spec: EnvSpec | None, directory: Path, variables: dict[str, str]
) -> str | None:
    if spec:
        gymnasium.registry.setdefault(spec.id, spec)
    with suppress(OSError):  # so that relative paths work, if this node has the caller's folder
        os.chdir(directory)
    with _run_variables(variables):
        return job.run()


@contextmanager
def _run_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set these, and hide the variables that would make all of a sweep's runs one W&B run."""
    with ExitStack() as undo:
        for name in (*variables, *AGENT_VARIABLES):
            undo.enter_context(restored(name))
            os.environ.pop(name, None)
        os.environ.update(variables)
        yield
