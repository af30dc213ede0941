"""Running a sweep's runs side by side, each as one Ray task."""

import json
import os
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gymnasium
from gymnasium.envs.registration import EnvSpec

from distcov.config.schema import RunConfig
from distcov.envs import Portable
from distcov.errors import InputError, RunError
from distcov.redaction import redact
from distcov.reports.headlines import dotted
from distcov.runs.run import FREE_ON_RESUME, resume_run, run_config
from distcov.sampling.ray.cluster import ray_cluster
from distcov.storage import locations
from distcov.storage.folder import CONFIG, SUMMARY
from distcov.storage.sweep_record import holds_sweep
from distcov.tracking.tracker import AGENT_VARIABLES

ATTEMPTS = 3
"""How many processes one run may cost. Each goes on from the last finished round."""
STOP_SECONDS = 35.0
"""How long an interrupted run gets to save, and to close a W&B run whose server may be slow."""

Outcomes = Generator[tuple["Job", str | None], None, None]
"""Each job as it ends, with its error if it failed."""


@dataclass(frozen=True)
class Job:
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

    def carry_out(self) -> str | None:
        """Start the run or go on with it. Returns the error, if it failed."""
        config = self.config
        try:
            if not locations.is_remote(self.sweep) and not holds_sweep(Path(self.sweep)):
                raise RunError(f"its node cannot see {self.sweep}. Use a shared path or a URI.")
            if self._read(CONFIG):
                values = config.values() | dotted(config.values())
                given = {k: values[k] for k in FREE_ON_RESUME if values.get(k) is not None}
                given |= {"env": config.env_factory} if config.env_factory else {}
                resume_run(self.folder, quiet=True, **given)
            else:
                run_config(config.model_copy(update={"out": self.folder}), quiet=True)
        except (Exception, SystemExit) as error:
            known = isinstance(error, InputError | RunError)
            message = str(error) if known else f"{type(error).__name__}: {error}"
            return str(redact({"error": message}, secrets_of=config.values())["error"])
        return None


def in_process(jobs: Sequence[Job]) -> Outcomes:
    for job in jobs:
        yield job, job.carry_out()


def on_ray(jobs: Sequence[Job], parallel: int | None, announce: Callable[[str], None]) -> Outcomes:
    """A run without actors holds one CPU. A run with actors holds only theirs, as it does alone.

    So nothing that holds a CPU ever waits for one, and there can be no deadlock.
    """
    with ray_cluster(jobs[0].config.address):
        import ray

        most = min(parallel or len(jobs), _room(jobs))
        announce(f"Running {min(most, _cpus())} at a time.")
        task = ray.remote(max_retries=ATTEMPTS - 1, scheduling_strategy="SPREAD")(_call)
        waiting = list(reversed(jobs))
        running: dict[Any, Job] = {}
        try:
            while waiting or running:
                while waiting and len(running) < most:
                    job = waiting.pop()
                    sized = task.options(num_cpus=0 if job.config.actors else 1)
                    running[sized.remote(_packed(job))] = job
                for reference in ray.wait(list(running))[0]:
                    try:
                        error = ray.get(reference)
                    except ray.exceptions.RayTaskError as failure:
                        error = repr(failure.cause)
                    except ray.exceptions.RayError as failure:
                        error = f"its process died {ATTEMPTS} times ({type(failure).__name__})"
                    yield running.pop(reference), error
        finally:
            _interrupt(list(running))


def _room(jobs: Sequence[Job]) -> int:
    """How many runs to hand to Ray at once. It queues runs without actors by itself."""
    from distcov.sampling.ray.capacity import pool_size

    room = len(jobs)
    for actors, cpus in {(job.config.actors, job.config.cpus_per_actor) for job in jobs}:
        if actors:
            pool_size(actors, cpus)  # refuses what can never fit
            room = min(room, _cpus(), max(1, pool_size(None, cpus) // actors))
    return room


def _cpus() -> int:
    import ray

    return max(1, int(ray.cluster_resources().get("CPU", 0)))


def _interrupt(references: list[Any]) -> None:
    """Ctrl-C for each run, so that it saves and closes W&B. A second Ctrl-C does not wait."""
    import ray

    for reference in reversed(references):  # the queued ones first, or they would start
        ray.cancel(reference, recursive=False)
    if references:
        with suppress(KeyboardInterrupt):
            ray.wait(references, num_returns=len(references), timeout=STOP_SECONDS)


def _call(packed: Portable) -> Any:
    return packed()


def _packed(job: Job) -> Portable:
    """The job with what it needs of this process: the user's code, and the ids they registered."""
    spec = gymnasium.registry.get(job.config.env.id)
    return Portable(partial(_on_worker, job, spec, Path.cwd(), _wandb_variables()))


def _wandb_variables() -> dict[str, str]:
    """The caller's W&B account and choices, which a cluster's nodes do not have."""
    own = ("WANDB_SERVICE", *AGENT_VARIABLES)  # these stand for one run
    return {k: v for k, v in os.environ.items() if k.startswith("WANDB_") and k not in own}


def _on_worker(
    job: Job, spec: EnvSpec | None, directory: Path, wandb: dict[str, str]
) -> str | None:
    if spec:
        gymnasium.registry.setdefault(spec.id, spec)
    with suppress(OSError):  # where this node has the folder, relative paths mean the same here
        os.chdir(directory)
    with patch.dict(os.environ, wandb):
        for name in AGENT_VARIABLES:
            os.environ.pop(name, None)
        return job.carry_out()
