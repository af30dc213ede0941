"""`distcov check`: try a config and its environment with uniform play, and train nothing."""

import math
import time
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import cloudpickle
import numpy as np
import psutil

from distcov.config.schema import RunConfig
from distcov.data import Episodes
from distcov.envs import Environment
from distcov.policies import UniformPolicy
from distcov.redaction import scrub
from distcov.reports.estimate import UniformPlay, estimate
from distcov.reports.evaluation import cost_note
from distcov.reports.headlines import counted
from distcov.runs.capacity import check_capacity, local_path
from distcov.runs.workers import one_thread
from distcov.sampling.machine import free_memory
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.cautions import one_cell, outside_bounds
from distcov.setup.probe import UNSEEDED
from distcov.setup.resolve import Setup, set_up
from distcov.spaces import Observations
from distcov.storage.folder import CONTENTS

TRIAL_STEPS = 1000
"""The trial's episodes stop here, if the horizon is longer."""
SEEDING_EPISODES, SEEDING_STEPS = 4, 50
FORMS = {
    "array": "stepped as arrays",
    "vector": "stepped by its own vector version",
    "pool": "stepped by EnvPool",
    "loop": "stepped in a Python loop",
}


@dataclass
class Checkup:
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"{name:<14}{text}" for name, text in self.facts.items()]
        ending = [f"Warning: {warning}" for warning in self.warnings] or ["No problems found."]
        return "\n".join(scrub([*lines, "", *ending]))


def check(config: RunConfig) -> Checkup:
    """What a run of `config` would work with. Raises what the run would, if it cannot start."""
    memory = psutil.Process().memory_info().rss  # before the simulator is loaded
    with one_thread():
        setup = set_up(config)
        disk_use = check_capacity(setup, local_path(config.out))
        environment, spaces = setup.environment, setup.problem.spaces
        if config.actors != 0:
            cloudpickle.dumps(
                (environment, setup.problem.cells)
            )  # raises if actors could not get them
        sampler = Sampler(environment, environment.horizon)
        with closing(sampler.workers):
            setup.config.algorithm.check_dynamics(setup.problem, sampler)
        episodes, pace = _trial(environment, Seed(config.seed).child("check"), memory)
        # The probes only start an array environment, and try a vector version on one episode.
        is_probed = environment.form == "loop" or not setup.repeats
        repeats = (
            setup.repeats
            if is_probed
            else _repeats(environment, Seed(config.seed).child("seeding"))
        )

    rows = episodes.transitions().observations
    cells = len(np.unique(setup.problem.cells.keys(rows)))
    planner = f" with {setup.config.planner.name}" if setup.config.planner else ""
    size = f"{setup.problem.rounds:,} rounds"
    size += f", at most {config.steps:,} steps" if config.steps else ""
    checkup = Checkup(
        {
            "Environment": f"{environment.name}, {FORMS[environment.form]}"
            + ", one instance in each process" * environment.one_instance,
            "Observations": _observations(spaces.observations.bare),
            "Actions": spaces.actions.description
            + (f", masked by {spaces.mask.label}" if spaces.mask else ""),
            "Horizon": environment.horizon_note or f"{environment.horizon:,} steps",
            "Cells": setup.problem.cells.description,
            "Uniform play": f"{counted(cells, 'cell')} in {counted(len(episodes), 'episode')} of "
            f"{pace.episode_steps:,.0f} steps on average, "
            f"{episodes.terminated.sum() or 'none'} of which terminated",
            "Seeding": "a seed repeats its episodes" if repeats else "a seed does not repeat",
            "Speed": f"{pace.steps_per_second:,.0f} steps a second on one core",
            "Run": f"{setup.config.algorithm.name}{planner}, {size}",
            **({"Chosen since": setup.reason} if setup.reason else {}),
        },
        list(setup.warnings),
    )
    if setup.within_bounds and (outside := outside_bounds(spaces.observations, [rows])):
        checkup.warnings.append(outside)
    if setup.repeats and not repeats:
        checkup.warnings.append(UNSEEDED)
    if cells == 1 and (stuck := one_cell(spaces.observations)) not in checkup.warnings:
        checkup.warnings.append(stuck)
    if config.out and any(Path(config.out, name).expanduser().exists() for name in CONTENTS):
        checkup.warnings.append(f"{config.out} already holds a run. Choose another --out.")
    _add_estimate(checkup, setup, pace)
    if note := cost_note(setup):
        checkup.facts["Evaluation"] = note
    if disk_use:
        checkup.facts["Disk"] = disk_use
    return checkup


def _trial(environment: Environment, seed: Seed, memory: int) -> tuple[Episodes, UniformPlay]:
    """One task of uniform play, and its cost beyond the `memory` that the process began with."""
    count = SEEDING_EPISODES if environment.one_instance else environment.task_episodes
    sampler = Sampler(environment, min(environment.horizon, TRIAL_STEPS))
    policy = UniformPolicy(environment.spaces)
    with closing(sampler.workers):
        sampler.collect(policy, count, seed, steps=range(1))  # makes the instances
        began = time.perf_counter()
        episodes = sampler.collect(policy, count, seed)
        seconds = time.perf_counter() - began
        memory = max(0, psutil.Process().memory_info().rss - memory)
    steps = int(episodes.alive.sum())
    return episodes, UniformPlay(steps / seconds, steps / count, memory)


def _repeats(environment: Environment, seed: Seed) -> bool:
    """Whether a task gives the same episodes on new instances and on used ones, as it must."""
    steps = min(environment.horizon, SEEDING_STEPS)
    used, new = Sampler(environment, steps), Sampler(environment, steps)
    policy = UniformPolicy(environment.spaces)
    with closing(used.workers), closing(new.workers):
        used.collect(policy, SEEDING_EPISODES, seed.child("earlier"))
        first, second = (
            sampler.collect(policy, SEEDING_EPISODES, seed).transitions() for sampler in (used, new)
        )
    return np.array_equal(first.next_observations, second.next_observations)


def _observations(observations: Observations) -> str:
    text = counted(observations.size, "number")
    if names := [name for name in observations.fields if name[:1].isalpha()]:
        text += f" in {', '.join(names[:8])}{', ...' * (len(names) > 8)}"
    if observations.images:
        shapes = (" × ".join(map(str, image.shrunk_shape)) for image in observations.images)
        return f"{text}, with images that are shrunk to {' and '.join(shapes)}"
    if observations.columns.discrete.all():
        return f"{text}, discrete"
    return f"{text}, scaled by {'a pilot run' if observations.scale else 'the bounds of the space'}"


def _roughly(seconds: float) -> str:
    unit, length = ("s", 1) if seconds < 100 else ("min", 60) if seconds < 6000 else ("h", 3600)
    return f"roughly {float(f'{seconds / length:.2g}'):,g} {unit}"


def _add_estimate(checkup: Checkup, setup: Setup, pace: UniformPlay) -> None:
    likely = estimate(setup, pace)
    longest = min(setup.environment.horizon, setup.environment.limit or math.inf)
    slowest = estimate(setup, replace(pace, episode_steps=longest))
    where = f"with {counted(likely.actors, 'actor')}"
    if likely.seconds is None or slowest.seconds is None:
        million = _roughly(1e6 / pace.steps_per_second / max(likely.actors, 1))
        checkup.facts["Time"] = f"not known for this algorithm. A million steps: {million} {where}"
    else:
        checkup.facts["Time"] = f"{_roughly(likely.seconds)} {where}"
        if slowest.seconds > 1.3 * likely.seconds:
            checkup.facts["Time"] += f", or {_roughly(slowest.seconds)} if episodes grow long"
    checkup.facts["Memory"] = f"roughly {likely.memory / 1e9:.1f} GB in all"
    if not setup.config.address and likely.memory > (free := free_memory()):
        checkup.warnings.append(f"Only {free / 1e9:.1f} GB of memory is free. Lower --actors.")
