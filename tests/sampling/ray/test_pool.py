"""The actor pool, on real Ray actors. Tasks leave files in a folder to show what ran."""

import ctypes
import os
import resource
import sys
import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest
import ray
from threadpoolctl import threadpool_info

from distcov.errors import InputError, RunError
from distcov.sampling.ray import capacity as ray_capacity
from distcov.sampling.ray.pool import ATTEMPTS, PATIENCE_SECONDS, ActorPool
from tests.loopback import wait_until

SHARE = 0.25  # of a CPU, so that this file's pools fit side by side on any machine


@dataclass
class Source:
    """Stands for both a recipe and its environment: the pool never steps one."""

    problem: str = ""

    def batched(self):
        if self.problem == "refuse":
            raise InputError("no such environment")
        if self.problem == "crash":
            os._exit(1)
        return self

    def close(self):
        pass


@pytest.fixture(scope="module")
def pool(ray_session):
    with closing(ActorPool(Source(), 2, cpus_per_actor=SHARE)) as pool:
        yield pool


def add(env, shared, task):
    return shared + task


def mark(env, folder, task):
    (folder / str(task)).touch()
    return task


def test_interleaved_maps_each_give_their_results_in_order(pool):
    first, second = pool.map(add, 100, range(30)), pool.map(add, 200, range(30))
    assert list(zip(second, first, strict=True)) == [(200 + i, 100 + i) for i in range(30)]
    assert list(pool.map(add, 0, [])) == []


@pytest.mark.parametrize("size", [10, 100_000], ids=["inline", "object store"])
def test_shared_data_is_taken_as_it_was_and_results_are_writable(pool, size):
    shared = np.arange(size)
    results = pool.map(add, shared, range(12))
    shared[:] = 0
    for task, result in enumerate(results):
        result -= task
        assert np.array_equal(result, np.arange(size))


def test_tasks_begin_unasked_and_pass_a_busy_actor(pool, tmp_path):
    def first_waits_for_the_rest(env, folder, task):
        if task == 0:
            wait_until((folder / "4").exists)
        return mark(env, folder, task)

    results = pool.map(first_waits_for_the_rest, tmp_path, range(5))
    wait_until((tmp_path / "0").exists)
    assert list(results) == [0, 1, 2, 3, 4]


def test_a_map_runs_only_a_little_ahead_and_can_be_abandoned(pool, tmp_path):
    results = pool.map(mark, tmp_path, range(1000))
    assert next(results) == 0
    assert sum(pool.map(add, 0, range(50))) == 1225
    del results
    assert sum(pool.map(add, 0, range(50))) == 1225
    assert len(list(tmp_path.iterdir())) < 20


def test_actors_are_light(pool):
    def inspect(env, shared, task):
        threads = {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}
        return threads, {"torch", "ray.rllib"} & set(sys.modules)

    assert list(pool.map(inspect, None, [0])) == [({1}, set())]


@pytest.mark.parametrize("kind", [InputError, RunError, ZeroDivisionError])
def test_an_error_in_a_task_arrives_as_itself(pool, kind):
    def fail(env, shared, task):
        raise kind("the cause")

    with pytest.raises(kind) as caught:
        list(pool.map(fail, None, range(3)))
    assert type(caught.value) is kind
    assert str(caught.value) == "the cause"
    assert ("in fail" in "".join(getattr(caught.value, "__notes__", []))) == (
        kind is ZeroDivisionError
    )


def test_an_error_that_cannot_be_pickled_keeps_its_words(pool):
    class Awkward(Exception):
        def __init__(self, part, whole):
            super().__init__(f"{part} of {whole}")

    def fail(env, shared, task):
        raise Awkward(1, 2)

    with pytest.raises(RunError, match="Awkward: 1 of 2"):
        list(pool.map(fail, None, [0]))


def test_a_task_that_keeps_killing_its_actor_fails_and_the_pool_recovers(pool, tmp_path):
    def die(env, folder, task):
        mark(env, folder, os.getpid())
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        print("libsim: bad mesh", file=sys.stderr)
        ctypes.string_at(0)

    with pytest.raises(RunError, match=r"(?s)died.*bad mesh.*Segmentation fault.* in die$"):
        list(pool.map(die, tmp_path, [0]))
    assert len(list(tmp_path.iterdir())) == ATTEMPTS
    assert list(pool.map(add, 1, range(3))) == [1, 2, 3]


def test_a_hung_task_is_run_again_on_a_new_actor(ray_session, tmp_path):
    def hang_once(env, folder, task):
        if not any(folder.iterdir()):
            mark(env, folder, os.getpid())
            time.sleep(600)
        return os.getpid()

    with closing(ActorPool(Source(), 1, cpus_per_actor=SHARE, task_timeout=2)) as pool:
        [pid] = pool.map(hang_once, tmp_path, [0])
    assert [file.name for file in tmp_path.iterdir()] not in ([], [str(pid)])


@pytest.mark.parametrize(
    ("problem", "error", "cause"),
    [("refuse", InputError, "no such environment"), ("crash", RunError, "could build")],
)
def test_an_environment_that_cannot_be_built_stops_the_map(ray_session, problem, error, cause):
    pool = ActorPool(Source(problem), 1, cpus_per_actor=SHARE)
    with closing(pool), pytest.raises(error, match=cause):
        list(pool.map(add, 0, range(3)))


def test_more_actors_than_fit_are_refused_with_the_numbers(ray_session):
    with pytest.raises(InputError, match=r"actors=5000 .* needs 10000 CPUs, but Ray has \d"):
        ActorPool(Source(), 5000, cpus_per_actor=2)


def test_cpus_that_other_work_holds_are_not_waited_for(pool, monkeypatch):
    assert list(pool.map(add, 0, [1])) == [1]
    wait_until(lambda: ray.available_resources().get("CPU", 0) < ray.cluster_resources()["CPU"])
    monkeypatch.setattr(ray_capacity, "RELEASE_SECONDS", 0)
    with pytest.raises(InputError, match="other work leaves"):
        ActorPool(Source(), 1, cpus_per_actor=ray.cluster_resources()["CPU"])


def test_nodes_that_never_come_are_not_waited_for_forever(ray_session, monkeypatch):
    monkeypatch.setattr(ray_capacity, "can_grow", lambda: True)
    monkeypatch.setitem(PATIENCE_SECONDS, False, 0)
    pool = ActorPool(Source(), 1, cpus_per_actor=10_000)
    with closing(pool), pytest.raises(RunError, match="no node with room"):
        list(pool.map(add, 0, [1]))
