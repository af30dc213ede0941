"""`scancel` signals Ray's head together with the run, which must still get to save its results."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import MagicMock

from distcov.sampling.ray import pool


def test_the_pool_closes_while_ray_kill_blocks_and_then_calls_ray_no_more(monkeypatch):
    def kill(actor):
        killing.set()
        head_is_back.wait(30)

    def lost(*_):
        raise TimeoutError

    killing, head_is_back, ray = threading.Event(), threading.Event(), MagicMock(kill=kill)
    monkeypatch.setattr(pool, "ray", ray)
    monkeypatch.setattr(pool, "pool_size", lambda *_: 1)
    monkeypatch.setattr(pool, "_CLOSE_SECONDS", 0.01)
    monkeypatch.setattr(pool.ActorPool, "_get", lost)
    monkeypatch.setattr(pool.ActorPool, "_cause", lambda *_: "its node died")
    actors = pool.ActorPool(None, 1)
    assert killing.wait(10)
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(actors.close).result(timeout=10)
        finally:
            head_is_back.set()
    actors.close()
    assert ray.remote()().remote.call_count == 1
