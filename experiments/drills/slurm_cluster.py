"""Run cluster/slurm.sh on a real Slurm, through a time limit, `scancel` and lost nodes.

    python experiments/drills/slurm_cluster.py [SCENARIO ...]

Needs root, for namespaces, and Debian's slurmctld, slurmd, slurm-client and munge. The cluster is
private and has only loopback (see slurm_daemons.py). Jobs use the Python that runs this script:
take a plain `pip install .`, since the development extras can hide a missing dependency.
Each scenario must end with the same cover, byte for byte, as a run without Slurm or Ray.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
from slurm_daemons import NODES, Slurm, isolate, wait_until

ENVIRONMENT = '''
import os, socket, time
from pathlib import Path
from gymnasium.envs.classic_control import MountainCarEnv

class Car(MountainCarEnv):
    """In an actor, notes its node, and waits in round 2 while the file `hold` exists."""

    def reset(self, **options):
        if "RAY_RAYLET_PID" in os.environ:
            trial = Path(os.environ["TRIAL"])
            (trial / f"actor-on-{socket.gethostname()}").touch()
            while (trial / "run/metrics.jsonl").exists() and (trial / "hold").exists():
                (trial / "held").touch()
                time.sleep(0.5)
        return super().reset(**options)
'''
PLANNER = {"iterations": 2, "batch_steps": 4000}
SETTINGS = {"horizon": 30, "rounds": 3, "algorithm": "linf", "planner": PLANNER}
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")


class Trial:
    """One run folder, and the Slurm job that works on it."""

    def __init__(self, slurm: Slurm, name: str, script: Path) -> None:
        self.slurm, self.script, self.folder = slurm, script, slurm.folder / name
        self.run = self.folder / "run"
        self.folder.mkdir()

    def submit(self, minutes: int = 10) -> None:
        self.number = self.slurm.call(
            "sbatch",
            "--parsable",
            "--cpus-per-task=1",
            f"--time={minutes}",
            f"--chdir={self.folder}",
            f"--export=ALL,TRIAL={self.folder}",
            *map(str, (self.script, self.run, self.slurm.folder / "car.yaml")),
        )

    def submit_and_hold(self, minutes: int = 10) -> None:
        """Return when round 1 is saved and the actors wait in round 2."""
        (self.folder / "hold").touch()
        self.submit(minutes)
        wait_until(lambda: (self.folder / "held").exists() or self.has_ended(), "round 2")
        assert not self.has_ended(), self.job

    def release(self) -> None:
        (self.folder / "hold").unlink()

    @property
    def job(self) -> dict[str, str]:
        return self.slurm.job(self.number)

    @property
    def nodes(self) -> list[str]:
        """The job's nodes. The first runs the batch script, the Ray head and the learner."""
        return self.slurm.call("scontrol", "show", "hostnames", self.job["NodeList"]).split()

    def has_ended(self) -> bool:
        return self.job["JobState"] in ENDED

    def await_requeue(self) -> None:
        wait_until(lambda: self.job["Restarts"] == "1" or self.has_ended(), "a requeue")

    def assert_stopped(self) -> None:
        summary = json.loads((self.run / "summary.json").read_text())
        assert (summary["status"], summary["rounds"]) == ("stopped", 1), summary
        assert (self.run / "report.html").exists(), "the run was killed before it could close"

    def assert_completes(self, restarts: int) -> None:
        wait_until(self.has_ended, "the job to end")
        assert (self.job["JobState"], int(self.job["Restarts"])) == ("COMPLETED", restarts), (
            self.job
        )
        assert cover_files(self.run) == cover_files(self.slurm.folder / "reference")
        assert len((self.run / "metrics.jsonl").read_text().splitlines()) == SETTINGS["rounds"]
        wait_until(lambda: not any(map(self.raylets, NODES)), "Ray to end", seconds=30)

    def raylets(self, node: str) -> list[psutil.Process]:
        found = []
        for process in self.slurm.processes(node) if node in self.slurm.daemons else ():
            with suppress(psutil.NoSuchProcess):
                found += [process] if process.name() == "raylet" else []
        return found


def two_nodes(trial: Trial) -> None:
    trial.submit()
    trial.assert_completes(restarts=0)
    assert len(list(trial.folder.glob("actor-on-*"))) == 2


def time_limit(trial: Trial) -> None:
    trial.submit_and_hold(minutes=3)
    trial.await_requeue()
    trial.assert_stopped()
    trial.release()
    trial.assert_completes(restarts=1)


def scancel(trial: Trial) -> None:
    trial.submit_and_hold()
    trial.slurm.call("scancel", trial.number)
    began = time.monotonic()
    wait_until(trial.has_ended, "the job to end")
    print(f"scancel: the job ended after {time.monotonic() - began:.0f} s", flush=True)
    assert (trial.job["JobState"], trial.job["Restarts"]) == ("CANCELLED", "0"), trial.job
    trial.assert_stopped()
    output = (trial.folder / f"slurm-{trial.number}.out").read_text()
    assert "W&B logged offline. To upload" in output, "W&B was not closed"
    trial.release()
    trial.submit()
    trial.assert_completes(restarts=0)


def lost_worker(trial: Trial) -> None:
    """Ray dies on the second node, which stays up. The job goes on with the first."""
    trial.submit_and_hold()
    (raylet,) = trial.raylets(trial.nodes[1])
    raylet.kill()
    trial.release()
    trial.assert_completes(restarts=0)


def lost_node(trial: Trial, position: int = 1) -> None:
    """The second node loses power. Slurm requeues the job onto the spare one."""
    trial.submit_and_hold()
    node = trial.nodes[position]
    trial.slurm.power_off(node)
    trial.await_requeue()
    trial.release()
    trial.assert_completes(restarts=1)
    trial.slurm.power_on(node)


def lost_batch_host(trial: Trial) -> None:
    lost_node(trial, position=0)


SCENARIOS = {
    each.__name__: each
    for each in (two_nodes, time_limit, scancel, lost_worker, lost_node, lost_batch_host)
}


def cover_files(run: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (run / "cover").iterdir()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", help=f"default: {' '.join(SCENARIOS)}")
    parser.add_argument(
        "--script", type=Path, default=Path(__file__).parents[2] / "cluster/slurm.sh"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.scenarios) - set(SCENARIOS):
        parser.error(f"unknown scenario: {' '.join(unknown)}")
    isolate()

    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    folder = Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp"))
    print(f"Logs are in {folder}, which is kept if a scenario fails.", flush=True)
    (folder / "car.py").write_text(ENVIRONMENT)
    config = folder / "car.yaml"
    config.write_text(json.dumps(SETTINGS | {"env": f"{folder}/car.py:Car", "wandb": "offline"}))
    with closing(Slurm(folder)) as slurm:
        print(slurm.call("sinfo", "--version"), flush=True)
        slurm.call("distcov", "run", str(config), "--actors=0", f"--out={folder}/reference")
        for name in arguments.scenarios or SCENARIOS:
            began = time.monotonic()
            SCENARIOS[name](Trial(slurm, name, arguments.script.absolute()))
            print(f"{name}: same cover, {time.monotonic() - began:.0f} s", flush=True)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
