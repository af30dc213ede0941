"""Whether a run fits its machine: its memory, its disk and its actors."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from distcov.algorithms.algorithm import Task
from distcov.errors import InputError
from distcov.redaction import FREE_FORM
from distcov.reports.headlines import counted
from distcov.sampling.machine import available_cpus, free_memory
from distcov.setup.resolve import Setup
from distcov.spaces import Spaces
from distcov.storage.locations import is_remote, lasting_path

PROCESS_BYTES = 100e6
"""Python, NumPy and an environment, before any data."""
LEARNER_EPISODES = 3
"""An episode is read as its frames, and again as observations and next observations."""
WEIGHT_COPIES, BATCH_ROWS = 5, 256
"""Training holds the weights, their gradients, Adam's two moments and the policy's own copy."""
WORTH_STATING = 100e6


def check_capacity(setup: Setup, folder: Path, taken: int = 0) -> str:
    """Refuse a run that cannot fit, `taken` steps into it. Returns a sentence on its disk use."""
    steps = expected_steps(setup)
    _check_memory(setup, steps)
    sections = {"algorithm.": setup.config.algorithm, "planner.": setup.config.planner}
    check_networks(sections, setup.environment.spaces)
    return _check_disk(setup, folder, steps, taken)


def check_networks(sections: Mapping[str, BaseModel | None], spaces: Spaces) -> None:
    """Refuse layers that cannot be trained in memory. The keys are the settings' prefixes."""
    for prefix, section in sections.items():
        for setting, hidden in _hidden_layers(section, prefix):
            widths = [spaces.observations.feature_size, *hidden, spaces.actions.width]
            weights = sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths))
            rows = max(BATCH_ROWS, getattr(section, "batch_steps", 0))
            needed = 4 * (WEIGHT_COPIES * weights + 2 * rows * sum(hidden))
            if needed > (free := free_memory()):
                raise InputError(
                    f"{setting} gives a network of {weights:,} weights. Training it needs at least "
                    f"{size_of(needed)} of memory, and {size_of(free)} is free. Use smaller layers."
                )


def _hidden_layers(section: Any, prefix: str) -> Iterator[tuple[str, Sequence[int]]]:
    """Each setting of layers' widths, at any depth. RLlib's are called `*_hiddens`."""
    for name, value in dict(section).items() if isinstance(section, BaseModel | dict) else ():
        is_widths = isinstance(value, list | tuple) and all(type(each) is int for each in value)
        if is_widths and str(name).endswith(("hidden", "hiddens")):
            yield f"{prefix}{name}", value
        elif name not in FREE_FORM:
            yield from _hidden_layers(value, f"{prefix}{name}.")


def idle_actors(tasks: int, episodes: int, actors: int) -> str:
    """A notice, if actors outnumber the most `tasks` open at once, which held `episodes`."""
    if not 0 < tasks < actors:
        return ""
    remedy = "More episodes in a round (a larger budget or batch, or fewer rounds) would use them"
    if episodes > tasks:
        remedy = f"If steps are slow, --env.task_episodes={max(1, episodes // actors)} uses more"
    return (
        f"{actors - tasks} of {actors} actors sit idle, since learning asks for at most "
        f"{counted(tasks, 'task')} at once. {remedy}, and --actors={tasks} frees them."
    )


def local_path(out: str | None) -> Path:
    """Where a run writes. One in an object store has a local copy."""
    if not out:
        return Path("runs")
    return Path(tempfile.gettempdir()) if is_remote(out) else lasting_path(out)


def expected_steps(setup: Setup) -> int:
    config, problem = setup.config, setup.problem
    if config.steps:
        return config.steps
    if default_steps := getattr(config.algorithm, "default_steps", None):
        return default_steps(problem.horizon, problem.rounds)
    task = Task(problem.spaces, problem.horizon, problem.rounds)
    return setup.pilot.env_steps + config.algorithm.most_steps(task, config.planner)


def bytes_per_step(setup: Setup) -> float:
    """The size of one step in the experience. The pilot run measures how images compress."""
    return (
        setup.start.bytes_per_step if setup.start else setup.problem.spaces.observations.row_bytes
    )


def _check_memory(setup: Setup, steps: int) -> None:
    """Compares a lower bound on the memory needed, so that no run which would fit is refused."""
    config, environment = setup.config, setup.environment
    episode = (environment.horizon + 1) * environment.spaces.observations.row_bytes
    # More actors than the CPUs allow are refused for that reason, once Ray has started.
    actors = min(
        1 if config.actors is None else config.actors, available_cpus() / config.cpus_per_actor
    )
    if config.address or os.environ.get("RAY_ADDRESS"):  # they are on other machines
        actors = 0
    needs = {
        "--horizon": LEARNER_EPISODES * episode,
        "--steps": config.algorithm.memory_bytes(environment.spaces, steps),
        "--actors": actors * (PROCESS_BYTES + episode),
    }
    if (needed := sum(needs.values())) > (free := free_memory()):
        setting = max(needs, key=needs.__getitem__)
        raise InputError(
            f"this run needs at least {size_of(needed)} of memory, and {size_of(free)} is free. "
            f"{size_of(needs[setting])} of that grows with {setting}: lower it."
        )


def _check_disk(setup: Setup, folder: Path, steps: int, taken: int) -> str:
    config, rate = setup.config, bytes_per_step(setup)
    if config.experience.mode == "off" and not config.algorithm.reads_experience:
        return ""
    whole, most = rate * steps, config.experience.max_bytes
    kept = min(whole, most)
    nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if (needed := kept - min(rate * taken, most)) > (free := shutil.disk_usage(nearest).free):
        raise InputError(
            f"the experience of {steps:,} steps would take {size_of(needed)} of disk, at "
            f"{rate:,.0f} bytes a step, and {nearest} has {size_of(free)} free. Lower --steps, "
            "keep a sample with --experience.max_gb, or choose another --out."
        )
    if kept < WORTH_STATING and not setup.problem.spaces.observations.images:
        return ""
    note = f"The experience will take about {size_of(kept)} of disk, at {rate:,.0f} bytes a step."
    if whole > most:
        note += f" That is a sample of its {size_of(whole)}, by experience.max_gb."
    return note


def size_of(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"
