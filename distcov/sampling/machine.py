"""The CPUs and memory that this process may use.

psutil knows no control groups, and Ray reads only the root one. Slurm and systemd put
their limits on groups below it, so those are read here.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cpus() -> int:
    """The least of the affinity mask, Slurm's grant and the CPU quotas."""
    mask = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    limits = [mask or 1, *(quota // period for quota, period in quotas if quota > 0)]
    grant = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if grant.isdecimal():
        limits.append(int(grant))
    return max(1, min(limits))


def free_memory() -> float:
    """The bytes that the machine has available, within the limits of the container or job."""
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().available, *(limit for (limit,) in limits)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in `files`, for this process's control group and each one above it.

    Version 1 has a tree of groups for each `controller`. Version 2 has one, whose name is empty.
    """
    own = Path()
    for line in OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controller in controllers.split(","):
            own = Path(name.lstrip("/"))
    for group in own, *own.parents:
        with suppress(OSError, ValueError):  # no such file, or a limit of "max"
            text = " ".join((CGROUPS / controller / group / file).read_text() for file in files)
            yield [int(word) for word in text.split()]
