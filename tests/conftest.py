import pytest

import distcov
from distcov.reports.assessments import pictures
from distcov.runs import runner
from distcov.runs.workers import one_thread
from distcov.sampling.ray.cluster import ray_cluster


@pytest.fixture(scope="session", autouse=True)
def _contained():
    """No test reaches the developer's W&B account or Ray cluster, or competes for threads."""
    with pytest.MonkeyPatch.context() as patch, one_thread():
        for name in ("WANDB_API_KEY", "RAY_ADDRESS"):
            patch.delenv(name, raising=False)
        patch.setenv("NETRC", "/dev/null")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")  # for Ray's workers too
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Drawing a run's report, or rendering its clips, takes longer than most small runs."""
    monkeypatch.setattr(runner, "write_report", lambda *_: None)
    monkeypatch.setattr(pictures, "may_render", lambda _: False)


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
