"""Playing for a number of steps, where episodes may end early.

Each task gets its part of the steps, and plays batches until it has taken them. So a whole round is
one request, however long its episodes turn out.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np

from distcov.data import Episodes
from distcov.envs import Environment
from distcov.envs.batch import BatchEnv, EnvSource
from distcov.policies import Cover, Policy
from distcov.sampling.rollout import Request, RolloutTask, roll_out
from distcov.sampling.sampler import Sampler, Usage, usage_of
from distcov.seeds import Seed
from distcov.storable import storable

MIN_TASKS = 8
"""Where episodes are stepped one by one, a request is cut into this many tasks if it can be. The
number is fixed, since results must not depend on the actors."""
OVERSHOOT = 4
"""A task's first batch takes at most this many times its steps, even if no episode ends early."""
ENOUGH = 0.8
"""The fraction of its steps at which `start_batch` adds no more episodes."""
MAX_PADDING = 16
"""Arrays are as long as the horizon. A batch's request holds at most this many times its steps."""
MAX_BYTES = 2**30
"""`start_batch` adds no episodes that would make its padded observations larger than this."""
PILOT_STEPS = 20_000
PILOT_NUMBERS = 10**8
"""Limit on steps × observation size, which shortens the pilot run for large observations."""
PILOT_EPISODES = 4, 64
"""The least and the most."""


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
class _SpendingTask(RolloutTask):
    allowance: Allowance
    may_cut: bool
    enough: float | None

    def is_done(self, taken: int, room: int, length: float) -> bool:
        """Whether to stop after `taken` steps, with `room` for more, in episodes of `length`."""
        steps = self.allowance.steps
        if self.enough:
            return taken >= self.enough * steps
        return steps - taken < min(max(length / 2, steps / 10), room)


def start_spending(
    sampler: Sampler,
    cover: Cover,
    allowance: Allowance,
    seed: Seed,
    request: Request | None = None,
    reducer: Callable[[Episodes], Any] | None = None,
    *,
    may_cut: bool = True,
    enough: float | None = None,
) -> Iterator[list[Any]]:
    """Start playing the members of `cover`, and yield each task's batches as it is counted.

    The batches hold no steps, unless a `request` says what to record. With a `reducer`, only what
    it makes of each batch travels. Unless it `may_cut` episodes short, a task stops once it has no
    room for a whole one. It also stops at the fraction `enough` of its steps, or by default once
    fewer than a tenth of them, or half an episode, are missing.
    """
    steps, most, length = allowance.steps, allowance.most, allowance.length
    if not steps or most < (allowance.together or 1):
        return iter(())
    request = request or Request({}, range(sampler.horizon, sampler.horizon))
    episodes, horizon = allowance.together or max(1, round(steps / length)), request.steps.stop
    # Systematic sampling: each member gets its share of the episodes, to within one.
    members = cover.weights.cumsum()[:-1].searchsorted(
        (np.arange(episodes) + seed.child("members").rng().random()) / episodes
    )
    # Each task has room for a whole episode: its first, or if none may be cut, its last.
    most_tasks = (most if may_cut else most - steps) // horizon
    parts = np.array_split(members, max(1, min(tasks_for(sampler.source, episodes), most_tasks)))
    ends = np.append(length * np.cumsum([0, *map(len, parts[:-1])]), steps)
    spare = (most - steps) // len(parts)
    tasks = []
    for index, (part, share) in enumerate(zip(parts, np.diff(ends).tolist(), strict=True)):
        own = replace(allowance, steps=share, most=share + spare)
        tasks.append(_SpendingTask(part, seed.child("task", index), own, may_cut, enough))
    policies = {member: cover.policies[member] for member in set(members.tolist())}
    request = replace(request, policies=policies)
    return sampler.start(_spend, (request, sampler.source.task_episodes, reducer), tasks, most)


def tasks_for(source: EnvSource, episodes: int) -> int:
    least = 1
    if isinstance(source, Environment) and source.form == "loop":
        least = 1 if source.settings.task_episodes else MIN_TASKS
    return min(episodes, max(least, math.ceil(episodes / source.task_episodes)))


def _spend(
    env: BatchEnv, shared: tuple[Request, int, Any], task: _SpendingTask
) -> tuple[list[Any], Usage]:
    (request, largest, reducer), allowance = shared, task.allowance
    batches, used, length = [], Usage(), float(allowance.length)
    episodes = taken = 0
    for batch in count():
        missing, room = allowance.steps - taken, allowance.most - used.env_steps
        longest = min(request.steps.stop, room // (allowance.together or 1))
        fits = longest >= (1 if task.may_cut else request.steps.stop)
        if not fits or (batch and task.is_done(taken, room, length)):
            break
        # New members may far outlive the last ones, so batches grow as their lengths are seen.
        safe = max(OVERSHOOT * missing // longest, OVERSHOOT * used.episodes, 1)
        wanted = min(max(1, round(missing / length)), safe, largest, room // longest)
        members, wanted, seed = task.members, allowance.together or wanted, task.seed.child(batch)
        if wanted != len(members):
            members = np.sort(seed.child("members").rng().choice(members, wanted))
        span = range(min(request.steps.start, longest), longest)
        played, steps = roll_out(env, replace(request, steps=span), RolloutTask(members, seed))
        batches.append(reducer(played) if reducer else played)
        episodes += len(played)
        used += usage_of(env, wanted, steps)
        # A vector environment's restarts reach the experience, but not a caller who wants episodes.
        taken += int(played.alive.sum()) if request.steps else steps
        length = taken / episodes
    return batches, used


def start_batch(
    sampler: Sampler,
    policy: Policy,
    seed: Seed,
    *,
    steps: float,
    episodes: int,
    horizon: int,
    most: float = math.inf,
    may_cut: bool = False,
    training: bool = False,
) -> Callable[[], Episodes]:
    """Start a batch of about `steps` steps, which takes at most `most` from the environment.

    It begins with up to `episodes` episodes. The result waits for them, and if they end early it
    adds the missing steps by `start_spending`. For `training` see `Sampler.stream`.
    """
    episodes = max(1, int(min(episodes, most / horizon)))
    first = sampler.stream(policy, episodes, seed, steps=range(horizon), training=training)

    def finish() -> Episodes:
        before = sampler.usage.env_steps
        parts = [part.trimmed() for part in first]
        taken = sum(int(part.alive.sum()) for part in parts)
        spent = sampler.usage.env_steps - before  # with a vector environment's restarts
        room = int(min(most - spent, sampler.remaining, MAX_PADDING * steps + horizon))
        if taken >= ENOUGH * steps or room < 1:
            return _joined(parts, (), sampler)
        missing = min(math.ceil(steps) - taken, room)
        more = start_spending(
            sampler,
            Cover.uniform([policy]),
            Allowance(missing, room, math.ceil(taken / episodes)),
            seed.child("more"),
            Request({}, range(horizon), training),
            Episodes.trimmed,
            may_cut=may_cut,
            enough=(ENOUGH * steps - taken) / missing,
        )
        return _joined(parts, chain.from_iterable(more), sampler)

    return finish


def _joined(parts: list[Episodes], more: Iterable[Episodes], sampler: Sampler) -> Episodes:
    """One batch of `parts`, and of as many of `more` as fit in `MAX_BYTES` once padded."""
    size, longest = sum(map(len, parts)), max(len(part.alive) for part in parts)
    for part in more:
        grown = size + len(part), max(longest, len(part.alive))
        if math.prod(grown) * sampler.spaces.observations.row_bytes < MAX_BYTES:
            parts, (size, longest) = [*parts, part], grown
    return Episodes.join([part.resized(longest) for part in parts])


def room_for(steps: int, horizon: int) -> int:
    """The least `most` with which `start_batch` gets enough whole episodes of any length."""
    return max(steps, math.ceil(ENOUGH * steps) - 1 + horizon)


def pilot_size(environment: Environment) -> tuple[int, int]:
    """The episodes of a pilot run by default, and the most steps in each."""
    spaces, (least, most) = environment.spaces, PILOT_EPISODES
    size = max(spaces.observations.size, 4 * spaces.actions.size)  # actions are copied more often
    steps = min(PILOT_STEPS, PILOT_NUMBERS // size)
    horizon = min(environment.horizon, steps // least)
    return min(steps // horizon, most), horizon


def play(sampler: Sampler, cover: Cover, steps: int, seed: Seed) -> None:
    """Spend exactly the `steps` that the budget has left, for the experience alone."""
    allowance = Allowance(steps, steps, sampler.horizon)
    deque(start_spending(sampler, cover, allowance, seed), maxlen=0)
