import errno
import fcntl
import os
import subprocess
import sys

import pytest

import distcov
from distcov.errors import InputError
from distcov.storage import lock
from tests.small import Ladder


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)


def test_a_live_holder_keeps_others_out_without_flock(no_flock, tmp_path):
    with lock.locked(tmp_path), pytest.raises(InputError, match="another process is writing"):
        lock.locked(tmp_path).__enter__()
    with lock.locked(tmp_path):
        assert (tmp_path / ".lease").exists()
    assert not (tmp_path / ".lease").exists()


@pytest.mark.parametrize("left", ["", "another-node 1 0"])
def test_what_a_dead_run_left_does_not_block_a_resume(left, no_flock, run_in):
    folder = run_in("run", env=Ladder, horizon=5, rounds=2, algorithm="uniform").folder
    for name in ".lock", ".lease":
        (folder / name).write_text(left)
    assert distcov.resume(folder, rounds=3, quiet=True).summary["rounds"] == 3


def test_a_dead_process_of_this_machine_is_not_waited_for(no_flock, tmp_path, monkeypatch):
    (process := subprocess.Popen([sys.executable, "-c", ""])).wait()
    (tmp_path / ".lease").write_text(f"{lock._machine()} {process.pid} 0")
    monkeypatch.delattr(lock.time, "sleep")
    with lock.locked(tmp_path):
        assert str(os.getpid()) in (tmp_path / ".lease").read_text()
