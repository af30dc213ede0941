"""Which members are filmed, and their clips where the observation is an image."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcov.charts.frames import clip, fitted
from distcov.envs.batch import BatchEnv
from distcov.models.spread import farthest_points
from distcov.policies import Policy
from distcov.reports.pictures.survey import Path, play
from distcov.sampling.rollout import Request, Task, roll_out
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed

MOST_FRAMES = 80
MOST_STRIDE = 6
"""With more steps than this between frames, a motion cannot be followed."""


class Take(NamedTuple):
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


def choose_takes(
    paths: Sequence[Path], policies: Sequence[Policy], count: int, horizon: int, seed: Seed
) -> list[Take]:
    """Up to `count` members whose `paths` lead far from the start, and far from one another."""
    own = {
        member: [path for path in paths if path.member == member]
        for member in sorted({path.member for path in paths})
    }
    filmed = {m: [path.points[: MOST_FRAMES * MOST_STRIDE] for path in own[m]] for m in own}
    late = [np.concatenate([each[len(each) // 2 :] for each in filmed[m]]) for m in own]
    places = np.array([points.mean(axis=0) for points in late])
    start = np.mean([path.points[0] for path in paths], axis=0)
    takes = []
    for index in sorted(farthest_points(places, count, np.linalg.norm(places - start, axis=1))):
        member = list(own)[index]
        stride = math.ceil(max(map(len, filmed[member])) / MOST_FRAMES)
        steps = min(horizon, stride * MOST_FRAMES)
        takes.append(Take(member, policies[member], steps, stride, seed.child(member)))
    return takes


def film_images(sampler: Sampler, takes: Sequence[Take]) -> list[Clip]:
    tasks = [Task(np.array([index]), take.seed) for index, take in enumerate(takes)]
    return list(play(sampler, _filmed, takes, tasks))


def _filmed(env: BatchEnv, takes: Sequence[Take], task: Task) -> tuple[Clip, int]:
    take = takes[index := int(task.members[0])]
    episode, steps = roll_out(env, Request({index: take.policy}, range(take.steps)), task)
    pictures = take.policy.spaces.observations.image_rows.pictures
    shown = [*range(0, steps, take.stride), steps]
    frames = [fitted(pictures(episode.observations[step])[0]) for step in shown]
    return Clip(take.member, steps, clip(frames)), steps
