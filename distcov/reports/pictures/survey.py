"""Fresh episodes, which the workers reduce to points of an embedding and a few frames."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.envs.batch import BatchEnv
from distcov.models.spread import farthest_points
from distcov.policies import Cover
from distcov.reports.pictures.embedding import Embedder
from distcov.sampling.rollout import Request, RolloutTask, roll_out
from distcov.sampling.sampler import Sampler, Usage
from distcov.seeds import Seed

TASK_BYTES = 16 * 2**20
"""A task has fewer episodes than usual, if their observations would take more than this."""


class Trajectory(NamedTuple):
    member: int
    points: Array
    """(steps, dimensions): the embedding of each visit."""


class Visit(NamedTuple):
    """A visit that may be among the rarest, with what is needed to replay it."""

    member: int
    point: Array
    row: Array
    seed: int | None
    """The seed of the episode's `reset`, if it has its own."""
    actions: Array
    """The codes of the actions that led here."""


@dataclass(frozen=True)
class Survey:
    paths: tuple[Trajectory, ...] = ()
    visits: tuple[Visit, ...] = ()

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(self.paths + other.paths, self.visits + other.visits)

    @property
    def size(self) -> int:
        return sum(len(path.points) for path in self.paths)

    @property
    def points(self) -> Array:
        return np.concatenate([path.points for path in self.paths])

    @property
    def steps(self) -> Array:
        """The step of each of `points`."""
        return np.concatenate([np.arange(len(path.points)) for path in self.paths])


def survey(
    sampler: Sampler,
    cover: Cover,
    embedding: Embedder,
    episodes: int,
    steps: int,
    seed: Seed,
    share: float = 0,
) -> Survey:
    """Play `episodes` of up to `steps` steps, and keep about this `share` of their visits."""
    # Stratified draws, so that a few episodes still come from all over the cover.
    draws = (np.arange(episodes) + seed.child("members").rng().random(episodes)) / episodes
    members = np.searchsorted(cover.weights.cumsum() / cover.weights.sum(), draws, "right")
    members = members.clip(max=cover.members - 1)
    fitting = TASK_BYTES // (steps * sampler.spaces.observations.row_bytes)
    size = max(1, min(sampler.source.task_episodes, fitting))
    parts = np.array_split(members, math.ceil(episodes / size))
    tasks = [RolloutTask(part, seed.child("task", index)) for index, part in enumerate(parts)]
    request = Request({int(member): cover.policies[member] for member in members}, range(steps))
    return sum(run_tasks(sampler, _survey_task, (request, embedding, share), tasks), Survey())


def run_tasks(
    sampler: Sampler,
    function: Callable[..., tuple[Any, int]],
    shared: Any,
    tasks: Sequence[RolloutTask],
) -> Iterator[Any]:
    """Map a function like `roll_out` over the sampler's workers, and account for its steps."""
    results = sampler.workers.map(function, shared, tasks)
    for task, (result, env_steps) in zip(tasks, results, strict=True):
        sampler.account(Usage(len(task.members), env_steps), ())
        yield result


def _survey_task(
    env: BatchEnv, shared: tuple[Request, Embedder, float], task: RolloutTask
) -> tuple[Survey, int]:
    request, embedding, share = shared
    batch, env_steps = roll_out(env, request, task)
    paths = [
        Trajectory(int(batch.members[episode]), embedding(batch.observations[:length, episode]))
        for episode, length in enumerate(batch.alive.sum(axis=0))
    ]
    visits = []
    if share:
        # Points that are far apart include the outliers, and rare points are among those.
        points, indices = Survey(tuple(paths)).points, np.argwhere(batch.alive.T)
        for index in farthest_points(points, math.ceil(share * env_steps)):
            episode, step = indices[index]
            seed = None if batch.seeds is None else int(batch.seeds[episode])
            row, actions = batch.observations[step, episode], batch.actions[:step, episode]
            member = paths[episode].member
            visits.append(Visit(member, points[index].copy(), row.copy(), seed, actions.copy()))
    return Survey(tuple(paths), tuple(visits)), env_steps
