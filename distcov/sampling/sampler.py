"""The interface to the environment: runs policies, and returns episodes or visit counts."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from distcov.data import Episodes, Experience, Piece
from distcov.envs import Environment, KnownMDP, published_mdp
from distcov.envs.batch import BatchEnv, EnvSource, restarts_of
from distcov.envs.known import NoTableError
from distcov.errors import InputError, RunError
from distcov.policies import Cover, Policy
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.recording import recorded
from distcov.sampling.rollout import Averaging, Request, RolloutTask, roll_out, visits_in
from distcov.sampling.workers import InProcess, Result, Shared, Workers
from distcov.seeds import Seed
from distcov.spaces import Cells, Observations, Spaces
from distcov.storable import storable

MAX_BATCH_BYTES = 8 * 2**30
"""Memory limit for the observations of one collected batch."""
PlayedTask = TypeVar("PlayedTask", bound=RolloutTask)


@storable("usage")
@dataclass(frozen=True)
class Usage:
    """The episodes and steps that a sampler has used, and how long its callers waited."""

    episodes: int = 0
    env_steps: int = 0
    seconds: float = 0.0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*map(add, astuple(self), astuple(other)))


class BudgetSpent(RunError):
    """A request could overrun the budget of steps, so none of it was played."""


class Sampler:
    """Cuts requests into seeded tasks for its workers, and counts every episode.

    The cut depends on the request and the environment alone, so results do not depend on the
    workers. With none given, tasks run in this process.
    """

    def __init__(self, source: EnvSource, horizon: int, workers: Workers | None = None) -> None:
        self.source = source
        self.spaces = source.spaces
        self.horizon = horizon
        self.workers = workers or InProcess(source)
        self.usage = Usage()
        self.experience: Experience | None = None
        """If set, it gets every step that is counted in `usage`."""
        self.budget: int | None = None
        """The most that `usage.env_steps` may reach."""
        self.busiest = 0, 0
        """The most tasks that were open at once, and their episodes."""
        self._promised = self._open_tasks = self._open_episodes = 0

    @property
    def remaining(self) -> float:
        """The steps that a new request may take, even if all open ones run to their full length."""
        return (
            math.inf if self.budget is None else self.budget - self.usage.env_steps - self._promised
        )

    @property
    def has_wider_start(self) -> bool:
        return isinstance(self.source, Environment) and self.source.has_wider_start

    @property
    def restarts(self) -> bool:
        """Whether a batch's finished episodes begin again, and go on taking steps."""
        return isinstance(self.source, Environment) and self.source.form == "vector"

    def require(self, steps: int) -> None:
        if steps > self.remaining:
            raise BudgetSpent(
                f"the algorithm asked for up to {steps:,} more steps, and its budget of "
                f"{self.budget:,} has {self.remaining:,} left"
            )

    def account(self, usage: Usage, pieces: Iterable[Piece]) -> None:
        """Count and store episodes. Whoever steps the environment without a request calls this."""
        self.usage += usage
        if self.experience:
            for piece in pieces:
                self.experience.add(piece)

    def stream(
        self,
        player: Cover | Policy,
        episodes: int,
        seed: Seed,
        *,
        steps: range | None = None,
        training: bool = False,
        rewards: bool = False,
        hidden_states: bool = False,
        embedding: Observations | None = None,
        skip: int = 0,
    ) -> Iterator[Episodes]:
        """Start the rollouts, and yield their episodes one task at a time.

        Episodes stop at the end of `steps` (default: the horizon) and are recorded within it.
        `training` asks for the environment's wider start. For `embedding` see `Request`. Read
        every stream to its end, since episodes are counted as they arrive. A caller that has read
        `skip` episodes of this stream before gets the tasks after those.
        """
        policies, tasks = self._cut(player, episodes, seed)
        ends = np.cumsum([len(task.members) for task in tasks])
        tasks = tasks[ends.searchsorted(skip, "right") :]
        steps = range(self.horizon) if steps is None else steps
        request = Request(policies, steps, training, rewards, hidden_states, embedding)
        return self.start(_play, (request, None), tasks, steps.stop * (episodes - skip))

    def collect(
        self,
        player: Cover | Policy,
        episodes: int,
        seed: Seed,
        *,
        steps: range | None = None,
        training: bool = False,
        rewards: bool = False,
        hidden_states: bool = False,
    ) -> Episodes:
        """All of `stream` as one batch."""
        check_batch(self.spaces, episodes, self.horizon if steps is None else len(steps))
        parts = self.stream(
            player,
            episodes,
            seed,
            steps=steps,
            training=training,
            rewards=rewards,
            hidden_states=hidden_states,
        )
        return Episodes.join(list(parts))

    def occupancy(
        self,
        player: Cover | Policy,
        episodes: int,
        seed: Seed,
        cells: Cells,
        *,
        step: int | None = None,
        averaging: Averaging = "horizon",
    ) -> Occupancy:
        """Estimate the occupancy at `step`, or with none its average over the steps.

        That average is over the horizon, or with `averaging="length"` over each episode's own.
        """
        steps, actions = (
            range(self.horizon) if step is None else range(step, step + 1),
            self.spaces.actions,
        )
        count = partial(
            visits_in, cells=cells, actions=actions, steps=len(steps), averaging=averaging
        )
        return reduce(add, self.reduced(player, episodes, seed, count, steps)) / episodes

    def reduced(
        self,
        player: Cover | Policy,
        episodes: int,
        seed: Seed,
        reducer: Callable[[Episodes], Result],
        steps: range,
    ) -> Iterator[Result]:
        """Like `stream`, but only what `reducer` makes of each task's episodes travels."""
        policies, tasks = self._cut(player, episodes, seed)
        return self.start(_play, (Request(policies, steps), reducer), tasks, steps.stop * episodes)

    def published_mdp(self) -> KnownMDP:
        """The environment's own transition table. An `InputError` says why there is none."""
        if not isinstance(self.source, Environment):
            raise NoTableError("a model publishes no table of its transitions")
        return published_mdp(self.source)

    def map(
        self, function: Callable[[Shared, int], Result], shared: Shared, tasks: range
    ) -> Iterator[Result]:
        """`function(shared, task)` for each task, on the workers. It takes no step."""
        return self.workers.map(lambda env, common, task: function(common, task), shared, tasks)

    def _cut(
        self, player: Cover | Policy, episodes: int, seed: Seed
    ) -> tuple[dict[int, Policy], list[RolloutTask]]:
        """Draw each episode's member. Returns the members that play, and tasks of even size."""
        cover = player if isinstance(player, Cover) else Cover.uniform([player])
        weights = cover.weights / cover.weights.sum()
        counts = seed.child("members").rng().multinomial(episodes, weights)
        members = np.repeat(np.arange(cover.members), counts)
        parts = np.array_split(members, math.ceil(episodes / self.source.task_episodes))
        return (
            {int(member): cover.policies[member] for member in np.flatnonzero(counts)},
            [RolloutTask(part, seed.child("task", index)) for index, part in enumerate(parts)],
        )

    def start(
        self,
        function: Callable[[BatchEnv, Shared, PlayedTask], tuple[Result, Usage]],
        shared: Shared,
        tasks: Sequence[PlayedTask],
        most: int,
    ) -> Iterator[Result]:
        """Start tasks that take up to `most` steps in all, and count each as it is read."""
        self.require(most)
        self._promised += most
        self._open_tasks += len(tasks)
        self._open_episodes += sum(len(task.members) for task in tasks)
        self.busiest = max(self.busiest, (self._open_tasks, self._open_episodes))
        if self.experience:
            recording = function, shared, self.spaces, self.has_wider_start
            results = self.workers.map(recorded, recording, tasks)
        else:
            results = self.workers.map(function, shared, tasks)

        def counted() -> Iterator[Result]:
            left = most
            for task in tasks:
                began = time.perf_counter()
                result, used, *pieces = next(results)
                freed = left if task is tasks[-1] else used.env_steps
                self._promised, left = self._promised - freed, left - freed
                self._open_tasks -= 1
                self._open_episodes -= len(task.members)
                self.account(replace(used, seconds=time.perf_counter() - began), pieces)
                yield result

        return counted()


def usage_of(env: BatchEnv, episodes: int, steps: int) -> Usage:
    """The usage of the batch that `env` has just played, with any episodes that it restarted."""
    return Usage(episodes + (later.episodes if (later := restarts_of(env)) else 0), steps)


def _play(env: BatchEnv, shared: tuple[Request, Any], task: RolloutTask) -> tuple[Any, Usage]:
    request, reducer = shared
    episodes, steps = roll_out(env, request, task)
    return reducer(episodes) if reducer else episodes, usage_of(env, len(episodes), steps)


def check_batch(spaces: Spaces, episodes: int, steps: int) -> None:
    """Refuse a batch that would not fit in memory, before any of it is allocated."""
    if (needed := episodes * (steps + 1) * spaces.observations.batch_bytes) > MAX_BATCH_BYTES:
        raise InputError(
            f"a batch of {episodes:,} episodes of {steps:,} steps would take "
            f"{needed / 2**30:,.0f} GiB, and the limit is {MAX_BATCH_BYTES / 2**30:.0f} GiB. "
            "Lower the episodes or the horizon."
        )
