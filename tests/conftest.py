import gc
import os

import pytest

import distcov
from distcov.charts import drawing
from distcov.reports.assessments import pictures
from distcov.runs import runner
from distcov.runs.workers import one_thread
from distcov.sampling.ray.cluster import ray_cluster

gc.set_threshold(50_000)  # or a quarter of the time to import torch and RLlib goes to collections


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "ray_session" in item.fixturenames:
            item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _contained():
    """No test reaches the developer's W&B account or Ray cluster, or competes for threads."""
    with pytest.MonkeyPatch.context() as patch, one_thread():
        for name in ("WANDB_API_KEY", "RAY_ADDRESS"):
            patch.delenv(name, raising=False)
        patch.setenv("NETRC", "/dev/null")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")  # for Ray's workers too
        patch.setenv("RAY_worker_niceness", "0")  # or other tests starve them
        patch.setattr(os, "fsync", lambda _: None)  # it matters only if the machine loses power
        yield


@pytest.fixture(scope="module", autouse=True)
def _blank_pictures(request):
    """A report's charts and clips take longer than most small runs. Mark a module that `draws`."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("draws"):
            patch.setattr(drawing, "svg", lambda chart: "<svg></svg>")
            patch.setattr(pictures, "may_render", lambda environment: False)
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Drawing a run's report, or rendering its clips, takes longer than most small runs."""
    monkeypatch.setattr(runner, "write_report", lambda *_: None)
    monkeypatch.setattr(pictures, "may_render", lambda environment: False)


@pytest.fixture
def run_in(tmp_path, no_report):
    """`distcov.run` into a folder of this name: in this process, with no report or evaluation."""

    def run(name, source=None, /, **settings):
        plain = {"actors": 0, "wandb": "disabled", "evaluation": {"episodes": 0}, "quiet": True}
        return distcov.run(source, **plain | settings, out=tmp_path / name)

    return run


@pytest.fixture(scope="session")
def ray_session():
    """One private Ray for all the tests that need one."""
    with ray_cluster():
        yield
