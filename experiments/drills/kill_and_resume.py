"""Send SIGKILL at random moments, and check that every resume gives the undisturbed result.

    python experiments/drills/kill_and_resume.py [--kills=30] [--seed=0] [JOB ...]

A moment is a random number of finished rounds, then a random part of a round's time, or of 2 s
while the run starts or closes. Every other kill hits a run with a Ray actor. Sweeps always use Ray.
"""

import argparse
import itertools
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

import distcov

PPO = {"horizon": 100, "planner.iterations": 4, "evaluation.episodes": 200}
JOBS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "linf": ("run", "mountaincar", {"rounds": 5, **PPO}),
    "codex": ("run", "deepsea", {"horizon": 6, "rounds": 5}),
    "codex_w": ("run", "lock", {"horizon": 4}),
    "landmarks": ("run", "maze", {"steps": 10_000, "rounds": 5, "experience.max_gb": 2e-4}),
    "sweep": ("sweep", "mountaincar", {"seeds": 3, "rounds": 3, **PPO}),
}
CLOCK_KEYS = ("seconds", "steps_per_second", "time/", "run_id")


def outcome(folder: Path) -> dict[str, Any]:
    """Covers and experience byte for byte, and each metric that does not read the clock."""
    found: dict[str, Any] = {}
    for path in sorted(folder.rglob("*")):
        if (
            path.parent.name in ("cover", "pieces")
            and "wandb" not in path.relative_to(folder).parts
        ):
            found[str(path.relative_to(folder))] = path.read_bytes()
        elif path.name in ("metrics.jsonl", "summary.json"):
            text = path.read_text()
            rows = map(json.loads, text.splitlines() if path.suffix == ".jsonl" else [text])
            found[str(path.relative_to(folder))] = [
                {key: value for key, value in row.items() if not key.startswith(CLOCK_KEYS)}
                for row in rows
            ]
    return found


def metrics_lines(folder: Path) -> list[str]:
    files = [*folder.glob("metrics.jsonl"), *folder.glob("*/metrics.jsonl")]
    return [line for file in files for line in file.read_text().splitlines()]


class Trials:
    """One job: run once in peace, then killed as often as you like."""

    def __init__(self, job: str, scratch: Path, **extra: Any) -> None:
        self.command, self.preset, settings = JOBS[job]
        self.settings = settings | extra
        self._folders = (scratch / f"{job}-{number}" for number in itertools.count())
        folder = next(self._folders)
        getattr(distcov, self.command)(
            self.preset, **self.settings, actors=0, quiet=True, out=folder
        )
        self.undisturbed = outcome(folder)
        rows = [json.loads(line) for line in metrics_lines(folder)]
        self.rounds = len(rows)
        gaps = [after["seconds"] - before["seconds"] for before, after in itertools.pairwise(rows)]
        self.round_seconds = sorted(gaps)[len(gaps) // 2]

    def kill_and_resume(self, rng: random.Random, actors: int) -> tuple[int, bool]:
        """How many rounds were logged at the kill, and whether the resumed result is the same."""
        while not self._killed(folder := next(self._folders), rng, actors):
            pass  # it finished first
        logged = len(metrics_lines(folder))
        distcov.resume(folder, quiet=True, actors=0)
        return logged, outcome(folder) == self.undisturbed

    def _killed(self, folder: Path, rng: random.Random, actors: int) -> bool:
        settings = self.settings | {"actors": actors, "out": str(folder)}
        flags = [f"--{key}={value}" for key, value in settings.items()]
        command = [sys.executable, "-m", "distcov", self.command, self.preset, "--quiet", *flags]
        rounds = rng.randint(0, self.rounds)

        def has_come_far_enough() -> bool:
            begun = (folder / "config.yaml").exists() or (folder / "sweep.json").exists()
            return begun and len(metrics_lines(folder)) >= rounds

        with subprocess.Popen(command) as process:
            wait_for(lambda: process.poll() is not None or has_come_far_enough())
            time.sleep(rng.uniform(0, self.round_seconds if 0 < rounds < self.rounds else 2))
            if process.poll() is not None:
                subprocess.CompletedProcess(command, process.returncode).check_returncode()
                return False
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
        wait_for(lambda: not any(map(is_alive, children)))
        return process.returncode == -signal.SIGKILL


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition: Callable[[], bool], seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("a run stood still, or one of its processes outlived it")
        time.sleep(0.005)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, same = random.Random(arguments.seed), 0
    with tempfile.TemporaryDirectory() as scratch:
        trials = {job: Trials(job, Path(scratch), wandb="offline") for job in arguments.jobs}
        for kill, job in zip(range(arguments.kills), itertools.cycle(trials), strict=False):
            actors = kill // len(trials) % 2 if job != "sweep" else 0
            logged, is_same = trials[job].kill_and_resume(rng, actors)
            same += is_same
            moment = f"{logged} of {trials[job].rounds} rounds, {actors} actors"
            print(f"{job}: killed at {moment}: {'same' if is_same else 'DIFFERENT'}", flush=True)
    print(f"{same} of {arguments.kills} resumes gave the undisturbed result")
    return int(same < arguments.kills)


if __name__ == "__main__":
    sys.exit(main())
