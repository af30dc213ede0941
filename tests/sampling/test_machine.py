import os

import pytest

from distcov.sampling import machine


@pytest.mark.parametrize(
    ("variables", "files", "cpus"),
    [
        ({}, {}, 16),
        ({"SLURM_CPUS_ON_NODE": "6"}, {}, 6),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_CPUS_PER_TASK": "3"}, {}, 3),
        ({"SLURM_CPUS_PER_TASK": "64"}, {}, 16),
        ({}, {"cpu.max": "max 100000\n"}, 16),
        ({}, {"cpu.max": "450000 100000\n"}, 4),
        ({}, {"job/cpu.max": "300000 100000\n"}, 3),
        ({}, {"cpu.max": "50000 100000\n"}, 1),
        ({}, {"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
        ({}, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
    ],
)
def test_available_cpus_is_the_tightest_limit(variables, files, cpus, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text("3:cpu,cpuacct:/job/step\n0::/job/step")
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.available_cpus() == cpus


@pytest.mark.parametrize(
    ("own", "limited"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/other\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_memory_limit_is_found_below_the_root_cgroup(own, limited, tmp_path, monkeypatch):
    (tmp_path / limited).parent.mkdir(parents=True)
    (tmp_path / limited).write_text("12345678\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(own)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    assert machine.free_memory() == 12345678
