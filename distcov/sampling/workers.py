"""Where tasks run: here, or on the Ray actors of `distcov.sampling.ray.pool`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Protocol, TypeVar

from distcov.envs.batch import BatchEnv, EnvSource

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers(Protocol):
    """Processes that each hold one environment and run tasks on it."""

    def map(
        self,
        function: Callable[[BatchEnv, Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
    ) -> Iterator[Result]:
        """Yield `function(env, shared, task)` for each task, in order.

        Work may begin before the first result is asked for, and several maps may be open at once.
        A task may run twice, so its result must depend on its arguments alone.
        """

    def close(self) -> None: ...


class InProcess:
    """The calling process as the only worker."""

    def __init__(self, source: EnvSource) -> None:
        self._source = source

    @cached_property
    def _env(self) -> BatchEnv:
        return self._source.batched()

    def map(
        self,
        function: Callable[[BatchEnv, Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
    ) -> Iterator[Result]:
        return (function(self._env, shared, task) for task in tasks)

    def close(self) -> None:
        if "_env" in vars(self):
            self._env.close()
