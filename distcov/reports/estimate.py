"""A rough idea of a run's time and memory, from its settings and its environment's speed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from distcov.reports.evaluation import measurement_interval
from distcov.sampling.machine import available_cpus
from distcov.sampling.pace import Pace
from distcov.sampling.spending import tasks_for
from distcov.setup.resolve import Setup

START_SECONDS = 8.0
LEARNER_BYTES, RAY_BYTES, ACTOR_BYTES = 5e8, 5e8, 1.2e8
BATCH_COPIES = 4
"""A batch is held as rows and as features, whole and shuffled."""


@dataclass(frozen=True)
class UniformPlay:
    """Speed and memory, measured with uniform play."""

    steps_per_second: float
    episode_steps: float
    instance_bytes: int
    """The memory of one actor's copies of the environment, and of the simulator's libraries."""


class RunCost(NamedTuple):
    seconds: float | None
    """None for an algorithm or planner whose work does not follow from its settings."""
    memory: float
    actors: int


def estimate(setup: Setup, play: UniformPlay) -> RunCost:
    config, environment = setup.config, setup.environment
    actors = config.actors
    if actors is None:
        actors = max(1, int(available_cpus() / config.cpus_per_actor))

    observations = environment.spaces.observations
    row_bytes = observations.batch_bytes
    number_bytes = 2 * observations.dtype.itemsize if observations.images else 8
    task_bytes = environment.task_episodes * environment.horizon * observations.size * number_bytes
    memory = LEARNER_BYTES + max(actors, 1) * (play.instance_bytes + task_bytes)
    memory += RAY_BYTES + actors * ACTOR_BYTES if actors else 0
    if batch_steps := getattr(config.planner, "batch_steps", 0):
        memory += BATCH_COPIES * max(batch_steps, environment.horizon) * row_bytes

    def tasks(episodes: int) -> int:
        if config.algorithm.fills_budget:
            return tasks_for(environment, episodes)
        return math.ceil(episodes / environment.task_episodes)

    pace = Pace(play.steps_per_second, play.episode_steps, max(actors, 1), tasks)
    return RunCost(_seconds(setup, pace), memory, actors)


def _seconds(setup: Setup, pace: Pace) -> float | None:
    config, problem = setup.config, setup.problem
    learning = config.algorithm.seconds(problem, config.planner, config.steps, pace)
    if learning is None:
        return None
    members = problem.rounds // 2 + 1  # on average over the run
    measurements = math.ceil(config.algorithm.records(problem) / measurement_interval(setup)) + 1
    measuring = pace.playing(config.evaluation.episodes_for(members), members)
    return START_SECONDS + measurements * measuring + learning
