"""Choosing the members to film, and filming them where the observation is an image."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcov.charts.frames import clip, fitted
from distcov.envs.batch import BatchEnv
from distcov.models.spread import farthest_points
from distcov.policies import Policy
from distcov.reports.pictures.survey import Trajectory, run_tasks
from distcov.sampling.rollout import Request, RolloutTask, roll_out
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

MAX_FRAMES = 80
MAX_STRIDE = 6
"""With more steps than this between frames, a motion cannot be followed."""


class Shot(NamedTuple):
    """An episode to film."""

    member: int
    policy: Policy
    steps: int
    stride: int
    """Steps from one frame to the next."""
    seed: Seed


class Clip(NamedTuple):
    member: int
    steps: int
    file: bytes


def choose_shots(
    paths: Sequence[Trajectory], policies: Sequence[Policy], count: int, horizon: int, seed: Seed
) -> list[Shot]:
    """Up to `count` members whose `paths` lead far from the start, and far from one another."""
    own = {
        member: [path for path in paths if path.member == member]
        for member in sorted({path.member for path in paths})
    }
    filmed = {m: [path.points[: MAX_FRAMES * MAX_STRIDE] for path in own[m]] for m in own}
    late = [np.concatenate([each[len(each) // 2 :] for each in filmed[m]]) for m in own]
    places = np.array([points.mean(axis=0) for points in late])
    start = np.mean([path.points[0] for path in paths], axis=0)
    shots = []
    for index in sorted(farthest_points(places, count, np.linalg.norm(places - start, axis=1))):
        member = list(own)[index]
        stride = math.ceil(max(map(len, filmed[member])) / MAX_FRAMES)
        steps = min(horizon, stride * MAX_FRAMES)
        shots.append(Shot(member, policies[member], steps, stride, seed.child(member)))
    return shots


def film_images(sampler: Sampler, shots: Sequence[Shot]) -> list[Clip]:
    tasks = [RolloutTask(np.array([index]), shot.seed) for index, shot in enumerate(shots)]
    return list(run_tasks(sampler, _film_task, shots, tasks))


def _film_task(env: BatchEnv, shots: Sequence[Shot], task: RolloutTask) -> tuple[Clip, int]:
    shot = shots[index := int(task.members[0])]
    episode, steps = roll_out(env, Request({index: shot.policy}, range(shot.steps)), task)
    pictures = shot.policy.spaces.observations.image_rows.pictures
    shown = [*range(0, steps, shot.stride), steps]
    frames = [fitted(pictures(episode.observations[step])[0]) for step in shown]
    return Clip(shot.member, steps, clip(frames)), steps
