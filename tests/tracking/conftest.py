import os

import matplotlib
import pytest

from tests.tracking.wandb_server import KEY, WandbServer


@pytest.fixture(autouse=True)
def new_user(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith("WANDB_") or name.lower().endswith("_proxy") or name == "NETRC":
            monkeypatch.delenv(name)
    # Found once, while HOME is real, so that its fonts stay cached, also in child processes.
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
    monkeypatch.setenv("HOME", str(tmp_path / "home"))


@pytest.fixture
def server(monkeypatch):
    with WandbServer() as server:
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.setenv("WANDB_API_KEY", KEY)
        yield server
