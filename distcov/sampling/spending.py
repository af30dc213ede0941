"""Playing for a number of steps, where episodes may end early.

Each task gets its part of the steps, and plays batches until it has taken them. So a whole round is
one request, however long its episodes turn out.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from distcov.data import Episodes
from distcov.envs import Environment
from distcov.envs.batch import BatchEnv, EnvSource
from distcov.policies import Cover
from distcov.sampling.rollout import Request, Task, roll_out
from distcov.sampling.sampler import Sampler, Usage, usage_of
from distcov.seeds import Seed
from distcov.storable import storable

LEAST_TASKS = 8
"""Where episodes are stepped one by one, a request is cut into this many tasks if it can be. The
number is fixed, since results must not depend on the actors."""
OVERSHOOT = 4
"""A task's first batch takes at most this many times its steps, even if no episode ends early."""


@storable("allowance")
@dataclass(frozen=True)
class Allowance:
    steps: int
    """The steps to aim for, in whole episodes."""
    most: int
    """The steps never to pass. If that is `steps`, they are spent exactly, by cutting episodes."""
    length: int
    """How long an episode is expected to be."""
    together: int | None = None
    """If set, one task plays, and each of its batches has this many episodes."""


@dataclass(frozen=True)
class _Part(Task):
    allowance: Allowance


def start_spending(
    sampler: Sampler,
    cover: Cover,
    allowance: Allowance,
    seed: Seed,
    request: Request | None = None,
    reducer: Callable[[Episodes], Any] | None = None,
) -> Iterator[list[Any]]:
    """Start playing the members of `cover`, and yield each task's batches as it is counted.

    The batches hold no steps, unless a `request` says what to record. With a `reducer`, only what
    it makes of each batch travels.
    """
    steps, most, length = allowance.steps, allowance.most, allowance.length
    if not steps or most < (allowance.together or 1):
        return iter(())
    episodes, horizon = allowance.together or max(1, round(steps / length)), sampler.horizon
    # Systematic sampling: each member gets its share of the episodes, to within one.
    members = cover.weights.cumsum()[:-1].searchsorted(
        (np.arange(episodes) + seed.child("members").rng().random()) / episodes
    )
    # No task has so few steps that it must cut its first episode short.
    parts = np.array_split(
        members, max(1, min(tasks_for(sampler.source, episodes), most // horizon))
    )
    ends = np.append(length * np.cumsum([0, *map(len, parts[:-1])]), steps)
    spare = (most - steps) // len(parts)
    tasks = [
        _Part(part, seed.child("task", index), replace(allowance, steps=share, most=share + spare))
        for index, (part, share) in enumerate(zip(parts, np.diff(ends).tolist(), strict=True))
    ]
    policies = {member: cover.policies[member] for member in set(members.tolist())}
    request = replace(request or Request({}, range(horizon, horizon)), policies=policies)
    return sampler.start(_spend, (request, sampler.source.task_episodes, reducer), tasks, most)


def tasks_for(source: EnvSource, episodes: int) -> int:
    least = 1
    if isinstance(source, Environment) and source.form == "loop":
        least = 1 if source.settings.task_episodes else LEAST_TASKS
    return min(episodes, max(least, math.ceil(episodes / source.task_episodes)))


def _spend(env: BatchEnv, shared: tuple[Request, int, Any], task: _Part) -> tuple[list[Any], Usage]:
    (request, largest, reducer), allowance = shared, task.allowance
    batches, used, length, episodes = [], Usage(), float(allowance.length), 0
    for batch in count():
        missing, room = allowance.steps - used.env_steps, allowance.most - used.env_steps
        is_near = missing < max(length / 2, allowance.steps / 10) and room > missing
        longest = min(request.steps.stop, room // (allowance.together or 1))
        if not longest or (batch and is_near):
            break
        # New members may far outlive the last ones, so batches grow as their lengths are seen.
        safe = max(OVERSHOOT * missing // longest, OVERSHOOT * used.episodes, 1)
        wanted = min(max(1, round(missing / length)), safe, largest, room // longest)
        members, wanted, seed = task.members, allowance.together or wanted, task.seed.child(batch)
        if wanted != len(members):
            members = np.sort(seed.child("members").rng().choice(members, wanted))
        span = range(min(request.steps.start, longest), longest)
        played, steps = roll_out(env, replace(request, steps=span), Task(members, seed))
        batches.append(reducer(played) if reducer else played)
        episodes += len(played)
        used += usage_of(env, wanted, steps)
        length = used.env_steps / episodes  # with the steps of any restarts
    return batches, used


def play(sampler: Sampler, cover: Cover, steps: int, seed: Seed) -> None:
    """Spend exactly the `steps` that the budget has left, for the experience alone."""
    allowance = Allowance(steps, steps, sampler.horizon)
    deque(start_spending(sampler, cover, allowance, seed), maxlen=0)
