"""A private Ray keeps to loopback and leaves nothing behind."""

import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from distcov.errors import InputError
from distcov.sampling.ray.cluster import ray_cluster
from tests.loopback import assert_on_loopback, family_of, recording_proxy, still_running, wait_until

CANARY = "http://127.0.0.1:9/canary"

DRIVER = f"""
import contextlib, json, os, signal, sys, urllib.request
from distcov.sampling.ray.cluster import ray_cluster
assert "ray" not in sys.modules

class Nothing:
    def batched(self): return self
    def close(self): pass

def look_around(env, shared, task):
    with contextlib.suppress(OSError):
        urllib.request.urlopen("{CANARY}")
    return os.environ["HOME"]

signal.signal(signal.SIGTERM, lambda *_: print("own handler", flush=True))
import ray
from distcov.sampling.ray.pool import ActorPool
before, calls = dict(os.environ), []
with ray_cluster(meanwhile=lambda: calls.append("outer")):
    with ray_cluster(meanwhile=lambda: calls.append("inner")):
        pool = ActorPool(Nothing(), None)
    [home] = pool.map(look_around, None, [0])
    folder = ray._private.worker._global_node.temp_dir
    same = dict(os.environ) == before
    print(json.dumps(dict(home=home, folder=folder, calls=calls, same=same, actors=pool.size)))
    sys.stdout.flush()
    sys.stdin.readline()
    pool.close()
assert not ray.is_initialized()
"""


@pytest.fixture
def proxy():
    with recording_proxy() as proxy:
        yield proxy


@contextmanager
def driver(proxy, home, *, prelude="", **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    environment |= {"HOME": str(home), **proxy.variables, **variables}
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command = [sys.executable, "-c", prelude + DRIVER]
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def report_of(process):
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return json.loads(line)


@pytest.mark.slow
def test_a_private_ray_keeps_to_loopback_and_leaves_its_caller_as_it_was(proxy, tmp_path):
    with driver(proxy, tmp_path) as process:
        report = report_of(process)
        family = family_of(process.pid)
        assert_on_loopback(family)
        process.terminate()
        assert process.stdout.readline() == "own handler\n"
        assert process.communicate("\n") == ("", "")

    assert process.returncode == 0
    assert proxy.urls == [CANARY]  # which shows that Ray's processes do use the proxy
    assert report["home"] == str(tmp_path)
    assert report["same"], "the caller's environment variables changed"
    assert report["calls"] == ["outer", "inner"]
    assert not list(tmp_path.iterdir())
    assert not still_running(family)
    assert not Path(report["folder"]).exists()


@pytest.mark.slow
def test_a_killed_driver_with_one_cpu_and_a_long_tmpdir_leaves_nothing(proxy, tmp_path):
    temporary = tmp_path / ("t" * 80)
    temporary.mkdir()
    one_cpu = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    with driver(proxy, tmp_path, prelude=one_cpu, TMPDIR=str(temporary)) as process:
        report = report_of(process)
        family = family_of(process.pid)
        process.kill()

    wait_until(lambda: not still_running(family))
    assert report["actors"] == 1
    assert not Path(report["folder"]).exists()
    assert not list(temporary.iterdir())


@pytest.mark.slow
def test_two_runs_at_once_do_not_meet(proxy, tmp_path):
    command = [sys.executable, "-m", "distcov", "run", "mountaincar", "--algorithm=uniform"]
    command += [
        "--actors=1",
        "--wandb.mode=disabled",
        "--quiet",
        "--rounds=1",
        "--evaluation.pictures=off",
    ]
    options = {"cwd": tmp_path, "env": os.environ | proxy.variables, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **options) as one, subprocess.Popen(command, **options) as other:
        assert [one.communicate()[1], other.communicate()[1]] == [b"", b""]
    first, second = (json.loads(path.read_text()) for path in tmp_path.glob("runs/*/summary.json"))
    assert first["status"] == second["status"] == "finished"
    assert first["entropy"] == second["entropy"]


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("127.0.0.1:{port}", "no Ray cluster answers"),
        ("127.0.0.1", "HOST:PORT"),
        ("127.0.0.1:ray", "no Ray cluster answers"),
        ("http://127.0.0.1:{port}", "ray job submit"),
    ],
)
def test_an_address_that_cannot_work_is_refused(address, cause, monkeypatch):
    monkeypatch.delitem(sys.modules, "ray", raising=False)  # as if not connected to any Ray
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RAY_ADDRESS", address.format(port=silent.getsockname()[1]))
        with pytest.raises(InputError, match=cause), ray_cluster():
            pass
