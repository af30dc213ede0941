"""One writer for a folder, on a file system that has no `flock`."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest

from distcov.errors import InputError
from distcov.storage.folder import hold
from distcov.storage.locations import Place

DIE_HOLDING = """
import os, sys, filelock
lease = filelock.SoftFileLease(sys.argv[1], lease_duration=1.5)
lease.acquire()
os._exit(0)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def place(request, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr("distcov.storage.folder.LEASE_SECONDS", 1.5)
    return Place(tmp_path, "run")


@pytest.mark.slow
def test_a_live_holder_keeps_others_out(place):
    with hold(place), pytest.raises(InputError, match="another process is writing"):
        hold(place).__enter__()
    with hold(place):
        assert (place.path / ".lease").exists()
    assert not (place.path / ".lease").exists()


@pytest.mark.slow
@pytest.mark.parametrize("node", ["this", "another"])
def test_a_dead_holder_is_replaced(place, node):
    lease = place.path / ".lease"
    subprocess.run([sys.executable, "-c", DIE_HOLDING, lease], check=True)
    if node == "another":
        host = os.uname().nodename
        assert host in lease.read_text()
        lease.write_text(lease.read_text().replace(host, "another-node"))
    with hold(place):
        pass


@pytest.mark.slow
def test_a_lease_that_cannot_be_read_is_replaced(place, monkeypatch):
    monkeypatch.setattr("distcov.storage.folder.LEASE_SECONDS", 15)
    (place.path / ".lease").write_text("another-node 1 0")
    with hold(place):
        pass
