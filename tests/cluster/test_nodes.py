"""Runs on a real cluster of three nodes: the one that cluster/local.py starts.

The last two tests change the cluster for good, which is why they are last.
"""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

import distcov
from cluster.local import kill, local_cluster
from tests.loopback import assert_on_loopback, family_of, recording_proxy, still_running, wait_until
from tests.small import cover_bytes

ENVIRONMENT = '''
import os, time
from pathlib import Path
from gymnasium.envs.classic_control import MountainCarEnv

class Car(MountainCarEnv):
    """On a worker node, signs `notes`. If a trap is set for this round, it stands still in it."""

    def __init__(self, notes):
        super().__init__()
        self.notes = Path(notes)

    def reset(self, **options):
        if os.environ.get("RAY_RAYLET_PID") == str(os.getppid()):
            (self.notes / f"node-{os.getppid()}").touch()
            metrics = self.notes / "run/metrics.jsonl"
            rounds = metrics.read_text().count("\\n") if metrics.exists() else 0
            trap = self.notes / f"trap-{rounds}"
            try:
                trap.rename(self.notes / f"caught-{rounds}-{os.getpid()}")
                time.sleep(600)
            except FileNotFoundError:
                pass
        return super().reset(**options)
'''
SETTINGS = {
    "horizon": 30,
    "rounds": 3,
    "algorithm": "linf",
    "planner": {"iterations": 2, "batch_steps": 900},
    "evaluation": {"episodes": 0},
    "wandb": "disabled",
}
BRIEF = "--algorithm=uniform", "--rounds=1"


@pytest.fixture(scope="module")
def cluster():
    with recording_proxy() as proxy, pytest.MonkeyPatch.context() as patch:
        for name, value in proxy.variables.items():
            patch.setenv(name, value)
        with local_cluster(workers=2) as cluster:
            patch.undo()
            family = [process for node in cluster.nodes for process in family_of(node.pid)]
            assert_on_loopback(family)
            yield cluster
        wait_until(lambda: not still_running(family))
        assert not cluster.folder.exists()
        assert proxy.urls == []


@pytest.fixture
def project(tmp_path):
    """A user's folder, with their environment and a config for it."""
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "car.py").write_text(ENVIRONMENT)
    settings = SETTINGS | {
        "env": {"id": "car.py:Car", "kwargs": {"notes": str(tmp_path)}, "task_episodes": 8}
    }
    (folder / "car.yaml").write_text(json.dumps(settings))
    return folder


def start(command, cluster, folder, **variables):
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=folder, env=cluster.environment | variables, **output)


def distcov_run(*flags):
    return [sys.executable, "-m", "distcov", "run", "car.yaml", *flags]


@pytest.mark.slow
def test_a_submitted_job_leaves_old_runs_behind_and_its_result_outlives_it(
    cluster, project, tmp_path
):
    old = distcov.run(
        "mountaincar",
        algorithm="uniform",
        rounds=1,
        actors=0,
        wandb="disabled",
        quiet=True,
        out=project / "old",
    )
    for folder in old.folder / "cover", project / "runs/older":
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "large").open("wb") as file:
            file.truncate(75 * 10**6)

    command = ["distcov", "run", "car.yaml", *BRIEF, f"--out={tmp_path}/runs/new"]
    with start(cluster.submit(command, project, home=tmp_path), cluster, project) as job:
        output = job.communicate()[0]

    assert job.returncode == 0, output
    assert f"Saved in {tmp_path}/runs/new" in output
    assert distcov.load_cover(tmp_path / "runs/new").members
    assert list(cluster.folder.rglob("car.py"))
    assert not list(cluster.folder.rglob("large"))

    with start(cluster.submit(command[:-1], project, home=tmp_path), cluster, project) as job:
        assert "this Ray job, which may vanish" in job.communicate()[0]
    assert job.returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "variables", "message"),
    [
        (["--actors=3"], {}, "needs 3 CPUs, but Ray has 2 on 3 nodes"),
        ([], {"RAY_AUTH_TOKEN": "not-the-token"}, "cannot join the Ray cluster"),
    ],
)
def test_a_run_that_cannot_join_or_fit_is_refused(cluster, project, flags, variables, message):
    command = distcov_run(*BRIEF, *flags)
    with start(command, cluster, project, RAY_ADDRESS=cluster.address, **variables) as run:
        output = run.communicate()[0]
    assert run.returncode == 2, output
    assert message in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_losing_an_actor_and_then_every_worker_changes_no_bit(
    cluster, project, tmp_path, monkeypatch
):
    def caught_after(rounds):
        wait_until(lambda: run.poll() is not None or any(tmp_path.glob(f"caught-{rounds}-*")))
        assert run.poll() is None, run.stdout.read()
        return int(next(tmp_path.glob(f"caught-{rounds}-*")).name.rpartition("-")[2])

    monkeypatch.chdir(project)
    undisturbed = distcov.run("car.yaml", actors=0, quiet=True, out=tmp_path / "undisturbed")
    for rounds in (1, 2):
        (tmp_path / f"trap-{rounds}").touch()

    command = distcov_run(f"--address={cluster.address}", f"--out={tmp_path / 'run'}")
    with start(command, cluster, project) as run:
        try:
            actor = caught_after(1)
            assert_on_loopback([psutil.Process(run.pid)])
            (project / "car.py").unlink()  # new actors can get it from the learner alone
            os.kill(actor, signal.SIGKILL)

            caught_after(2)
            assert len(list(tmp_path.glob("node-*"))) == 2, "actors should be on both workers"
            for worker in cluster.nodes[1:]:
                kill(worker)
            cluster.add_worker()
            output = run.communicate(timeout=300)[0]
        finally:
            run.kill()

    assert run.returncode == 0, output
    assert "Replacing an actor" in output
    assert cover_bytes(tmp_path / "run") == cover_bytes(undisturbed.folder)


@pytest.mark.slow
def test_a_node_from_an_autoscaler_lifts_the_limit(cluster, project):
    cluster.add_worker(RAY_NODE_TYPE_NAME="actors")
    command = distcov_run(*BRIEF, "--actors=3", f"--address={cluster.address}")
    with start(command, cluster, project) as run:
        output = run.communicate()[0]
    assert run.returncode == 0, output
