"""Starting the actors, and sharing the cores with them."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from distcov.config.schema import RunConfig
from distcov.environ import restored
from distcov.envs import Environment
from distcov.networks.device import training_on
from distcov.sampling.ray.cluster import ray_cluster
from distcov.sampling.workers import InProcess, Workers


@contextmanager
def start_workers(config: RunConfig, environment: Environment) -> Iterator[Workers]:
    """The Ray actors, or this process, with the learner ready to train on the run's device."""

    def load_planner() -> None:
        for module in config.planner.heavy_imports if config.planner else ():
            import_module(module)

    alone = config.actors == 0 or _gains_nothing_from_actors(config, environment)
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        stack.enter_context(training_on(config.device))
        if not alone or (config.planner and config.planner.needs_ray):
            stack.enter_context(ray_cluster(config.address, meanwhile=load_planner))
        if alone:
            workers: Workers = InProcess(environment)
        else:
            from distcov.sampling.ray.pool import ActorPool

            actors, cpus, timeout = config.actors, config.cpus_per_actor, config.task_timeout
            workers = ActorPool(environment, actors, cpus_per_actor=cpus, task_timeout=timeout)
        yield stack.enter_context(closing(workers))


def _gains_nothing_from_actors(config: RunConfig, environment: Environment) -> bool:
    """Such a run plays one vector at a time, and an actor would load the simulator once more."""
    is_open = config.actors is None and not (config.address or os.environ.get("RAY_ADDRESS"))
    return is_open and config.algorithm.planner_plays and environment.form == "vector"


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and torch to one thread, whether they are loaded now or later.

    The networks are too small to gain from more, and a sum's rounding depends on how it is split.
    """
    # Freeing one large block makes glibc keep its heap. Otherwise it hands each gradient step's
    # activations back to the system, and page faults take a third of the learner's time.
    np.empty(30 * 2**20, np.uint8)
    with ExitStack() as undo:
        for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            undo.enter_context(restored(name))
            os.environ[name] = "1"
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1))
        yield
