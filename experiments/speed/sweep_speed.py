"""A sweep of equal runs on two cores, against the same runs one after another on one (Linux).

The baseline runs them all in one process without Ray, so it pays for its imports only once.
Both are timed from process start to exit. Flags are passed on to every run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def timed_sweep(flags: list[str], cores: list[int]) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "distcov", "sweep", "mountaincar", "--quiet", *flags],
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
        check=True,
    )
    return time.perf_counter() - began


def covers(sweep: Path) -> dict[Path, bytes]:
    return {path.relative_to(sweep): path.read_bytes() for path in sweep.glob("*/cover/*")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    arguments, flags = parser.parse_known_args()
    flags = [f"--seeds={arguments.runs}", "--wandb.mode=offline", *flags]
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        parser.error("this benchmark needs two cores")

    with tempfile.TemporaryDirectory() as scratch:
        one, two = Path(scratch, "one"), Path(scratch, "two")
        in_turn = timed_sweep([*flags, f"--out={one}", "--parallel=0"], cores[:1])
        print(f"one after another on 1 core: {in_turn:.1f} s", flush=True)
        together = timed_sweep([*flags, f"--out={two}"], cores)
        print(f"side by side on 2 cores:     {together:.1f} s")
        print(f"{in_turn / together:.2f} times as fast; same covers: {covers(one) == covers(two)}")


if __name__ == "__main__":
    main()
