"""A pool of Ray actors that runs tasks, and replaces an actor that dies or hangs."""

import itertools
import logging
import math
import pickle
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import PriorityQueue
from typing import Any

import ray
from ray.exceptions import RayError

from distcov.envs.batch import BatchEnv, EnvSource
from distcov.errors import RunError
from distcov.sampling.ray.actor import Reply, RolloutActor, cause_of_death, dumps
from distcov.sampling.ray.capacity import can_grow, pool_size
from distcov.sampling.workers import Result, Shared, Task

ATTEMPTS = 3
"""Attempts at a task whose actor dies or hangs, before the run stops."""

_INLINE_BYTES = 90_000  # past 100 kB, Ray would put an argument in the object store once per task
_TASKS_AHEAD = 4  # for each actor: how far a map may run ahead of its reader
_CLOSE_SECONDS = 2.0

PATIENCE_SECONDS = {False: 120.0, True: 1800.0}
"""How long to wait with no actor at all: on a fixed cluster, and on one that can grow."""

log = logging.getLogger(__name__)


@dataclass(order=True)
class _QueuedTask:
    """Tasks are taken in order of `number`, so one that is put back goes first."""

    number: float
    arguments: tuple[Any, ...] = field(compare=False, default=())
    reply: Future[bytes] = field(compare=False, default_factory=Future)
    failures: int = field(compare=False, default=0)


class _Closed(Exception):
    """The pool was closed while a thread waited for its actor."""


class ActorPool:
    """`Workers` on the actors of the connected Ray cluster.

    Each actor has a thread here that feeds it from one queue. So a task goes to whichever actor is
    free, and work goes on while the caller computes or some actors still wait for a node.
    `ray.util.ActorPool` does neither, and has no timeout for an environment that hangs.
    """

    def __init__(
        self,
        source: EnvSource,
        actors: int | None,
        *,
        cpus_per_actor: float = 1,
        task_timeout: float | None = 600,
    ) -> None:
        self.size = pool_size(actors, cpus_per_actor)
        self._task_timeout = task_timeout
        remote = ray.remote(num_cpus=cpus_per_actor, scheduling_strategy="SPREAD")
        self._actor_class = remote(RolloutActor)
        self._actor_arguments = dumps(source), list(sys.path), str(Path.cwd())
        self._jobs: PriorityQueue[_QueuedTask] = PriorityQueue()
        self._numbers = itertools.count()
        self._ended: Future[str] = Future()  # why no task will finish any more
        self._placed: dict[object, str] = {}  # the log of each actor that has a process
        self._given_up = itertools.count(1)
        self._threads = [
            threading.Thread(target=self._keep_actor, name=f"actor-{index}", daemon=True)
            for index in range(self.size)
        ]
        for thread in self._threads:
            thread.start()

    def map(
        self,
        function: Callable[[BatchEnv, Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
    ) -> Iterator[Result]:
        pickled = dumps((function, shared))
        work = next(self._numbers), pickled if len(pickled) < _INLINE_BYTES else ray.put(pickled)
        unsent = (self._submit(*work, dumps(task)) for task in list(tasks))
        sent = deque(itertools.islice(unsent, _TASKS_AHEAD * self.size))

        def results() -> Iterator[Result]:
            while sent:
                result = self._result(sent[0])
                sent.popleft()
                sent.extend(itertools.islice(unsent, 1))
                yield result

        iterator = results()
        weakref.finalize(iterator, _cancel, sent)
        return iterator

    def close(self) -> None:
        self._end("the actor pool is closed")
        for _ in self._threads:
            self._jobs.put(_QueuedTask(-math.inf))
        # `ray.kill` blocks while the head is down, as it is after `scancel` has signalled a job.
        deadline = time.monotonic() + 2 * _CLOSE_SECONDS
        for thread in self._threads:
            thread.join(deadline - time.monotonic())

    def _submit(self, *arguments: Any) -> Future[bytes]:
        job = _QueuedTask(next(self._numbers), arguments)
        self._jobs.put(job)
        return job.reply

    def _result(self, future: Future[bytes]) -> Any:
        last_seen = time.monotonic()
        while not self._finishes(future, timeout=1):
            if self._ended.done():
                raise RunError(self._ended.result())
            if self._placed:
                last_seen = time.monotonic()
            elif (waited := time.monotonic() - last_seen) > PATIENCE_SECONDS[can_grow()]:
                self._end(f"the cluster has had no node with room for an actor for {waited:.0f} s")
        reply: Reply = pickle.loads(future.result())
        if reply.error is not None:
            raise reply.error
        return reply.result

    def _finishes(self, future: Future[Any], timeout: float | None = None) -> bool:
        """Wait for `future`, but not past `timeout` or the pool's end."""
        wait([future, self._ended], timeout, FIRST_COMPLETED)
        return future.done()

    def _end(self, reason: str) -> None:
        with suppress(InvalidStateError):
            self._ended.set_result(reason)

    def _keep_actor(self) -> None:
        """Keep one actor at work until the pool closes, or until it fails to start too often."""
        failed_starts = 0
        try:
            while failed_starts < ATTEMPTS:
                if self._ended.done():
                    return
                actor = self._actor_class.remote(*self._actor_arguments)
                try:
                    failed_starts += 1
                    self._placed[actor] = self._get(actor.ping.remote())
                    self._get(actor.prepare.remote(), self._task_timeout)
                    failed_starts = 0
                    self._feed(actor)
                except (RayError, TimeoutError) as error:
                    cause = self._cause(error, actor)
                    log.warning("Replacing an actor: %s", cause.partition(". ")[0].rstrip("."))
                finally:
                    self._placed.pop(actor, None)
                    if ray.is_initialized():  # after a shutdown, this call would start a new Ray
                        ray.kill(actor)
            if next(self._given_up) == self.size:
                self._end(f"no actor could build the environment in {ATTEMPTS} tries: {cause}")
        except _Closed:
            pass
        except BaseException as error:
            self._end(f"the actor pool failed: {error!r}")

    def _feed(self, actor: Any) -> None:
        while True:
            job = self._jobs.get()
            if self._ended.done():
                with suppress(RayError, TimeoutError):
                    actor.close.remote().future().result(_CLOSE_SECONDS)
                raise _Closed
            if not job.reply.cancelled():
                self._attempt(actor, job)
            del job  # an idle actor must not keep the last map's data alive

    def _attempt(self, actor: Any, job: _QueuedTask) -> None:
        began = False
        try:
            if job.failures:  # a lost node's idle actors must not each count against the task
                self._get(actor.ping.remote(), self._task_timeout)
            began = True
            reply = self._get(actor.run.remote(*job.arguments), self._task_timeout)
        except (RayError, TimeoutError) as error:
            job.failures += began
            if job.failures < ATTEMPTS:
                self._jobs.put(job)
            else:
                cause = self._cause(error, actor)
                message = f"a task cost {ATTEMPTS} actors in a row. The last one: {cause}"
                _answer(job, dumps(Reply(error=RunError(message))))
            raise
        _answer(job, reply)

    def _get(self, reference: Any, timeout: float | None = None) -> Any:
        future = reference.future()
        if self._finishes(future, timeout):
            return future.result()
        raise _Closed if self._ended.done() else TimeoutError

    def _cause(self, error: Exception, actor: Any) -> str:
        if isinstance(error, TimeoutError):
            return (
                f"its environment gave no answer in {self._task_timeout:g} s. "
                "If it is only slow, raise task_timeout."
            )
        return cause_of_death(error, self._placed.get(actor))


def _answer(job: _QueuedTask, reply: bytes) -> None:
    with suppress(InvalidStateError):  # its map was abandoned
        job.reply.set_result(reply)


def _cancel(futures: deque[Future[bytes]]) -> None:
    for future in futures:
        future.cancel()
